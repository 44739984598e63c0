"""Fitted models: training one, saving it, applying it to new data and drawing it."""
