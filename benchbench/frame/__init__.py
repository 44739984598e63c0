"""What happens to a row before a method gets it, and to the estimate before a user gets it.

Each part is written once over `tracing.symbols`. A stream runs the traced programs, and the export
writes the same ones as C.

| Module | Job |
| --- | --- |
| `admission` | Accepts or refuses a step by its time stamp, and counts the absent ticks before it |
| `intake` | Missing codes, quaternions' signs, failed sensors, offsets and held controls |
| `presentation` | Offsets, hidden states, quaternions' lengths and bounds |

Between the last two, `trial.coding` turns angles and rotations into what a method can learn.
"""
