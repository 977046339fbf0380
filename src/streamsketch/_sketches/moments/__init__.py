"""Sketches of frequency moments and norms."""
