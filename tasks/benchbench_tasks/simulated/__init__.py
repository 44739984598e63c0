"""Simulated tasks beyond the paper's two, each with the best filter for its true model."""
