"""ROOT files: their trees, how those group tracks into events, and the layouts that are known."""
