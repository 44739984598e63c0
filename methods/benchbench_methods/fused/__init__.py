"""The particle filter fused for CPUs with numba. It mirrors `particles`, draw for draw.

Each series runs alone from its first step to its last, in buffers that stay in the cache.
Particles lie grouped by regime, so that each meets only its own regime's networks, eight at a
time. Particles with one history of regimes share a memory, and only survivors' are updated.
"""
