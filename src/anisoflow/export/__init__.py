"""Results as CSV, as a HEPData submission, or as YODA."""
