"""DuckDB's types that its Arrow export passes off as others."""

from __future__ import annotations

import json
from typing import Any

from .arrow_parts import Field
from .arrow_types import OPAQUE, SPELLED_UUID

# By default a UHUGEINT comes as a signed decimal, a TIMETZ without its zone, and the others as
# their internal bytes.
_DISGUISED = {"uhugeint", "bit", "varint", "bignum", "variant", "time with time zone"}


def with_true_types(field: Field, types: list[Any]) -> Field:
    """The exported type, marked where its children's DuckDB `types` tell more."""
    pairs = zip(field.children, types, strict=True)
    return field._replace(children=tuple(_marked(child, kind) for child, kind in pairs))


def _marked(field: Field, kind: Any) -> Field:
    if kind.id in _DISGUISED:
        metadata = json.dumps({"type_name": kind.id}).encode()
        return field._replace(extension=OPAQUE, extension_metadata=metadata)
    if kind.id == "uuid" and not field.extension:
        return field._replace(extension=SPELLED_UUID)
    if kind.id in ("struct", "tuple") and field.children:
        return with_true_types(field, [inner for _, inner in kind.children])
    if kind.id in ("list", "array"):
        return with_true_types(field, [kind.children[0][1]])
    if kind.id == "map":
        entries = with_true_types(field.children[0], [inner for _, inner in kind.children])
        return field._replace(children=(entries,))
    return field
