"""Tracks to sums: compiled loops on flat arrays, which know nothing of hist, Awkward or files."""
