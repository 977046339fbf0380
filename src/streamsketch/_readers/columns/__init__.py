"""The compiled columns, which can be read at any row without the GIL."""
