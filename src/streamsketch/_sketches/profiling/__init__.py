"""One-pass profiles of columns and tables."""
