"""Regimes for their own sake: finding them in training data, reading them, and describing them."""
