from typing import Any

from numpy.typing import NDArray

from .column import Column

def open_short_array(array: NDArray[Any], most: int) -> Column | list[Any] | None: ...
