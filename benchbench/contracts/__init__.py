"""What methods and tasks implement and receive. Import these names from `benchbench`."""
