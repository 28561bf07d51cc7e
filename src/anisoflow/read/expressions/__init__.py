"""Cuts and expressions in Python's or ROOT's spelling: ``parse`` reads, ``evaluate`` computes."""
