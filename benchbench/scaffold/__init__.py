"""Writes installable plug-ins to start from."""
