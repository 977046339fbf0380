from typing import Any

from numpy.typing import NDArray

from .column import Column

def open_short_array(array: NDArray[Any]) -> Column | list[str] | list[bytes] | None: ...
