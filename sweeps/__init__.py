"""The shipped sweeps. This folder installs as `benchbench.sweeps`."""
