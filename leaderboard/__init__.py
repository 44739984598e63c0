"""The published rows. This folder installs as `benchbench.published`."""
