"""The flow of a peak in mass, from a simultaneous fit of the spectrum and of v(mass)."""
