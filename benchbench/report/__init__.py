"""Statistics, tables and plots, built from stored rows alone."""

from benchbench.report.api import Leaderboard, leaderboard

__all__ = ["Leaderboard", "leaderboard"]
