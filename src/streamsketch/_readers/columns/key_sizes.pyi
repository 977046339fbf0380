from collections.abc import Iterable

from .column import Column

def most_key_bytes(keys: Column | Iterable[object]) -> int: ...
