"""The sketches, a family to a folder."""
