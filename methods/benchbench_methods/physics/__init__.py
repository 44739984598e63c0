"""Filters around a user's equations: `ekf`, `ukf`, `rlkf` and `kalmannet`.

A step is written once, over arrays of `Expression`: read `kalman.py` first. `benchbench.tracing`
runs it on many series at once, and backwards for exact gradients. `bank.py` finds the first state,
`filter.py` joins the bank to the data's columns, and `stages.py` fits the parameters. What a user
states comes in through `stated.py`, named regimes through `switching.py`, and rotations through
`chart.py`.
"""
