"""The passes over the input that an analysis needs before the one that gives its results."""
