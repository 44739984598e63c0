"""`auto`: a blend of linear filters, networks and a particle filter, with nothing to choose.

`selection.py` trains the members and drops the hopeless ones, `blending.py` weighs them and
calibrates the bands, and `watch.py` notices when new data are unlike the old. All of it runs on
the CPU.
"""
