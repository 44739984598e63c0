"""Decides what to run, hands it to the cluster and stores each row."""

from benchbench.runner.campaign import choose_config, run

__all__ = ["choose_config", "run"]
