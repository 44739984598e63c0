"""Pictures of a fitted model and of its estimates."""
