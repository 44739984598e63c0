"""A user's equations: parsing them, checking them, and evaluating them as data."""
