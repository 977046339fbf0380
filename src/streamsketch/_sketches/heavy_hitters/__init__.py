"""Summaries that find the frequent keys of an insert-only stream."""
