"""Distinct counts of insert-only streams."""
