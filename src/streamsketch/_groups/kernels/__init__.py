"""The compiled loops of `Grouped`."""
