"""Writing a step once, so that Python and the exported C run the same text.

A step is an ordinary function of NumPy arrays that hold `Expression`s, written with `symbols`.
`Recurrence` calls it once, and keeps the arithmetic that it did as a `Program`. `interpreter` runs
that with numba, and the export writes it as C. A `Machine` runs several such steps in turn.
"""
