"""Objects that are defined by a few fixed settings: sketches, hash functions and projections."""

from __future__ import annotations

import copyreg
from abc import abstractmethod
from typing import Any, ClassVar

from .arguments import MAX_NBYTES, check_nbytes
from .settings import Setting
from .suggestions import explaining_arguments


def _declared_settings(kind: type) -> dict[str, Setting[Any]]:
    """In the order in which they are stored: that of declaration, with the seed last."""
    settings = {}
    for base in reversed(kind.__mro__):
        for name, member in vars(base).items():
            if isinstance(member, Setting):
                settings[name] = member
    if "seed" in settings:
        settings["seed"] = settings.pop("seed")
    return settings


class Configured:
    _FIELDS: ClassVar[dict[str, Setting[Any]]] = {}
    _settings: dict[str, Any]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._FIELDS = _declared_settings(cls)
        if "__init__" in vars(cls) and cls.__module__.startswith("streamsketch."):
            cls.__init__ = explaining_arguments(cls.__init__)  # type: ignore[method-assign]

    @abstractmethod
    def _footprint(self) -> int:
        """The bytes that these settings commit it to; ValueError if they do not go together."""

    @abstractmethod
    def _allocate(self) -> None:
        """Build the empty state that the settings call for."""

    def _configure(self, **settings: Any) -> None:
        """Check the settings and allocate. Every constructor ends here."""
        self._accept_settings(settings)
        self._allocate()

    def _accept_settings(self, settings: dict[str, Any]) -> int:
        """Check and keep the settings, without allocating. Gives their footprint."""
        if "_settings" in vars(self):
            raise RuntimeError(f"this {type(self).__name__} is already built; make a new one")
        self._settings = {name: field.check(settings[name]) for name, field in self._FIELDS.items()}
        nbytes = self._footprint()
        if nbytes > MAX_NBYTES:
            check_nbytes(self._signature(), nbytes)
        return nbytes

    def _signature(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self._settings.items())
        return f"{type(self).__name__}({settings})"


class Function(Configured):
    """A random function, which its settings determine: they are all that it compares or stores."""

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Function):
            return NotImplemented
        return type(other) is type(self) and other._settings == self._settings

    def __hash__(self) -> int:
        return hash(tuple(self._settings.values()))

    def __getstate__(self) -> dict[str, Any]:
        return dict(self._settings)

    def __setstate__(self, settings: dict[str, Any]) -> None:
        self._configure(**settings)

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce_by_state(self)

    def __repr__(self) -> str:
        return self._signature()


def reduce_by_state(item: Configured) -> tuple[Any, ...]:
    """A `__reduce__` that names only the public class, and that every pickle protocol takes."""
    return copyreg.__newobj__, (type(item),), item.__getstate__()  # type: ignore[attr-defined]
