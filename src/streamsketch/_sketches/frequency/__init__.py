"""Sketches that answer how often a key occurred."""
