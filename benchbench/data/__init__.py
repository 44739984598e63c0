"""A user's own recordings: reading them, and splitting them as a task."""
