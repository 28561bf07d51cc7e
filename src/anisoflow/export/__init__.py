"""Results as CSV, or as a HEPData submission."""
