"""Johnson-Lindenstrauss projections."""
