"""The decisions that every filter takes, each written once.

| Decision | Module |
| --- | --- |
| How far to believe a reading | `readings` |
| Whether the filter is lost | `lost` |
| How to combine estimates | `mixture` |
| How a Gaussian belief moves, and takes a reading | `kalman` |

They are written with `tracing.symbols`, so Python and the exported C run the same text.
"""
