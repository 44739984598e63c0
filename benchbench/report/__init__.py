"""Statistics, tables and plots, built from stored rows alone."""

from benchbench.report.api import Leaderboard, leaderboard, summary_table

__all__ = ["Leaderboard", "leaderboard", "summary_table"]
