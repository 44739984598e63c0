"""Statistics, tables and plots, built from stored rows alone."""
