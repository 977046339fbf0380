"""Sketches that sample the stream."""
