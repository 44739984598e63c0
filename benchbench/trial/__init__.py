"""Runs one trial, and builds its row. Nothing here knows of Ray."""
