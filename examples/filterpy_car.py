"""The car of docs/first-physics.md in filterpy's extended Kalman filter. To time it beside ours:

benchbench speed --model car.model --task car.csv --beside examples/filterpy_car.py:CarFilter
"""

import math

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

STEP, WHEEL_SCALE, GYRO_BIAS = 0.2, 1.05, 0.02
SENSORS = np.eye(2, 3)


class CarFilter(ExtendedKalmanFilter):
    """It is told the true constants and noise. Its state is east, north and heading."""

    def __init__(self) -> None:
        super().__init__(dim_x=3, dim_z=2)
        self.x, self.P = np.zeros(3), np.diag([1e4, 1e4, 3.0])
        self.Q, self.R = np.diag([2e-3, 2e-3, 2e-5]), 9 * np.eye(2)

    def predict_x(self, u: tuple[float, float]) -> None:
        travel, turn = u
        halfway = self.x[2] + turn / 2
        east, north = travel * math.cos(halfway), travel * math.sin(halfway)
        self.x = self.x + (east, north, turn)
        self.F[0, 2], self.F[1, 2] = -north, east

    def __call__(self, row: dict[str, float]) -> np.ndarray:
        """Predict at every row, and update where it has a fix."""
        speed, yaw_rate = WHEEL_SCALE * row["wheel_speed"], row["yaw_rate"] - GYRO_BIAS
        self.predict((STEP * speed, STEP * yaw_rate))
        if not math.isnan(row["gps_east"]):
            fix = np.array([row["gps_east"], row["gps_north"]])
            self.update(fix, lambda x: SENSORS, lambda x: x[:2])
        return self.x
