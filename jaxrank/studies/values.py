"""The values of a config: checked, made plain for JSON, and written as text."""

import hashlib
import json
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from jaxrank._errors import InputError, name_some, quote, suggest


def fingerprint(*parts: Any) -> int:
    """63 bits that depend on these values alone, in any process."""
    digest = hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).digest()
    return int.from_bytes(digest[:8]) >> 1


def as_table(
    value: Any, allowed: Collection[str] | None = None, required: Collection[str] = ()
) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"expected a table of keys, not {quote(value)}.")
    for key in value:
        if allowed is not None and key not in allowed:
            raise InputError(
                f"The key {quote(key)} is unknown; the keys are "
                f"{name_some(allowed, 30)}.{suggest(key, allowed)}"
            )
        if not isinstance(key, str) or not key:
            raise InputError(f"The key {quote(key)} must be a name, in quotes.")
    for key in required:
        if key not in value:
            raise InputError(f"The key {quote(key)} is missing. Add it.")
    return dict(value)


def as_several(key: str, value: Any) -> list[Any]:
    values = list(value) if isinstance(value, list | range | np.ndarray) else [value]
    if not values:
        raise InputError(f"{key} must list one or more values, each once.")
    return values


def as_plain(key: str, value: Any) -> Any:
    """As JSON would give it back, so that a folder can tell whether it has changed."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [as_plain(key, one) for one in value]
    if isinstance(value, Mapping):
        return {name: as_plain(key, one) for name, one in as_table(value).items()}
    if not isinstance(value, str | int | float | None) or value != value:
        what = "NaN" if isinstance(value, float) else f"a {type(value).__name__}"
        raise InputError(
            f"{key} has {what}, but takes numbers, text, true or false, and lists of them. Give "
            "a name, by which your function can look up anything else."
        )
    return value


def as_text(value: Any) -> str:
    return "/".join(map(str, value)) if isinstance(value, list) else str(value)
