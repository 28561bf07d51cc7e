"""Sums to flow: series algebra, cumulants, acceptance and errors, all in NumPy."""
