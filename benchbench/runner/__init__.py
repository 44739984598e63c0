"""Decides what to run, hands it to the cluster and stores each row."""
