"""Small random systems whose truth is known, with damaged logs and the filter that knows them.

`systems.draw(seed)` gives a system, `logs.simulate` a log of it, and `reference.filtered` the
yardstick. `python -m tests.generated` scores the default `fit` on many. None of the simulation
uses benchbench, so it is an independent answer.
"""
