from typing import Any

from typing_extensions import disjoint_base

from .lookup import Lookup

@disjoint_base
class Kernel(Lookup):
    def add(self, key: Any, weight: Any = 1) -> None:
        """Count one key `weight` times.

        A missing key, or a tuple that holds one, is skipped; `NULL` is a key that can stand for it.
        An error changes nothing. To count many keys use `update`, which is far faster, and to add
        another sketch use `merge`.
        """

    def update(self, keys: Any, weights: Any = None, *, workers: int = 1) -> None:
        """Count many keys.

        An error changes nothing, except that an iterable or a stream of batches has been counted up
        to the bad key or batch.

        Parameters
        ----------
        keys
            An iterable, a mapping of keys to weights, an array, a column, or a table, whose rows
            are counted as tuples. Missing keys are skipped, and so are rows that hold one, unless
            the container is passed through `keep_missing`.
        weights
            With a table, ``weights="name"`` has that column weigh the rest. Otherwise a weight for
            each key, in the same order. By default each key counts once.
        workers
            The threads that share a long array or column, or -1 for every core. The result does not
            depend on it, but for the rounding of real counters.
        """

    @property
    def _total(self) -> Any: ...
    @property
    def _missing(self) -> int: ...
    @property
    def _revision(self) -> int: ...
    def _freeze(self) -> None: ...
    def _check_idle(self) -> None: ...
    def _restore(self, total: Any, missing: int, state: Any) -> None: ...
