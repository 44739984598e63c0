"""Linear methods: ridge regression on lags, and Kalman filters with one regime or several.

With z = (y, x), each regime of `imm` is a vector autoregression of z on its last few values and on
any known inputs. Lags absorb hidden velocities and correlated noise. All of it runs in float64 on
the CPU, whatever the device.
"""
