"""Every sketch, in small sizes, for the tests that run over all of them.

Each module of this package lists its `CASES`. A sketch added there gets the whole contract, a
golden image and fuzzing.
"""

import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass

import pytest

import streamsketch as ss
from tests.support import as_amount


@dataclass(frozen=True)
class Case:
    name: str
    kind: str
    settings: dict
    # Every answer that the sketch gives, as values that == can compare. It must not raise on
    # any valid state.
    ask: Callable
    # Another value for one size, which makes a sketch that cannot be merged with this one.
    resized: dict | None = None
    linear: bool = False
    mergeable: bool = True
    # The state depends on neither the order of the keys nor that of merges.
    order_free: bool = False
    real: bool = False
    # Counters are sums of inexact numbers even under whole weights.
    rounds: bool = False
    has_total: bool = True
    # Takes only int64, uint64, and str or bytes of up to 16 bytes.
    recovers: bool = False
    # Takes any object, so nothing is missing and no key is bad.
    takes_anything: bool = False
    # Takes only numbers and times.
    measures: bool = False

    def keys(self, keys):
        """These keys; for a sketch that measures, with a number of its own for each other key."""
        return [as_amount(key) for key in keys] if self.measures else keys

    def make(self, module=ss, **changes):
        return getattr(module, self.kind)(**{**self.settings, **changes})

    def fed(self, keys, weights=None, module=ss, **changes):
        sketch = self.make(module, **changes)
        sketch.update(keys, weights)
        return sketch


ALL = []
for _module in pkgutil.iter_modules(__path__):
    ALL += importlib.import_module(f"{__name__}.{_module.name}").CASES


def cases(**wanted):
    """Parametrise a test over the cases whose flags are as given."""
    chosen = [case for case in ALL if all(getattr(case, f) == v for f, v in wanted.items())]
    return pytest.mark.parametrize("case", chosen, ids=lambda case: case.name)
