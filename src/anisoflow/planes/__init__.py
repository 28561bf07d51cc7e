"""The flow vectors of other detectors: how they are described, read and calibrated."""
