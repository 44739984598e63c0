"""`auto`: a blend of linear filters, networks and a particle filter, with nothing to choose.

`members.py` lists what it tries, and `selection.py` trains those, drops the hopeless ones and
weighs the rest. The result is `filter.py`, which runs the members on readings that are standardised
once. `decision.py` combines their estimates, with the help of `watch.py`, which notices unfamiliar
data, and of `direct.py`. All of it runs on the CPU, and its thresholds are in `limits.py`.
"""
