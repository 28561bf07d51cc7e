"""A whole analysis: its configuration, filling it from files, and its results."""
