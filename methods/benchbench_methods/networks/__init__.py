"""Causal sequence networks: the baselines that are not filters."""
