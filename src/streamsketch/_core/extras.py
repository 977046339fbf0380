"""Importing the optional packages."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator


@contextlib.contextmanager
def needing(extra: str, feature: str) -> Iterator[None]:
    """Wrap the imports that `feature` needs, so that a failure names the extra to install."""
    try:
        yield
    except ImportError as error:
        kind = ModuleNotFoundError if isinstance(error, ModuleNotFoundError) else ImportError
        raise kind(
            f"{feature} needs a package that cannot be imported ({error}); "
            f"install it with: pip install 'streamsketch[{extra}]'",
            name=error.name,
        ) from error
