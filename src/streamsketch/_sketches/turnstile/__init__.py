"""Sketches of the keys that survive a stream with deletions."""
