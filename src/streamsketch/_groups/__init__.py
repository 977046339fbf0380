"""One sketch for each group of a table's rows."""

from .grouped import Grouped as Grouped
