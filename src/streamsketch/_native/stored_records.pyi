from typing import Any

from streamsketch._core.binary import Reader

def read_values(reader: Reader, count: int, item: bool = False) -> list[Any]: ...
