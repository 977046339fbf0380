"""Compiled code: key readers, hash functions and one kernel per sketch."""
