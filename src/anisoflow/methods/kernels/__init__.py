"""The compiled loops of each method. Numba is loaded only when one of these is imported."""
