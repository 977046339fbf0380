from collections.abc import Iterable

from streamsketch._core.refusals import UnrecoverableKeyError

from .column import Column

def suggest_for_column(error: UnrecoverableKeyError, column: Column) -> None: ...
def suggest_for_iterable(
    error: UnrecoverableKeyError, keys: Iterable[object], needed: int
) -> None: ...
