"""A short name for settings or input, which tells whether saved work belongs to them.

Checkpoints hold these names, so they must not change when a library is upgraded or an option is added.
"""

import dataclasses
import hashlib
import numbers
import os
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import numpy as np
import pydantic


def _plain(value: Any) -> Any:
    """As lists, text and numbers. An object may say what it stands for, as its `identity`."""
    if value is None or isinstance(value, str | bool):
        return str(value)
    if isinstance(value, numbers.Real):
        return int(value) if float(value).is_integer() else float(value)  # type: ignore[call-overload]
    if isinstance(value, os.PathLike | date):
        return str(value)
    if hasattr(type(value), "identity"):
        return _plain(value.identity)
    if isinstance(value, pydantic.BaseModel):
        return _plain({name: getattr(value, name) for name in sorted(value.model_fields_set)})
    if dataclasses.is_dataclass(value):
        return [type(value).__name__, *_unusual_fields(value)]
    if isinstance(value, Mapping) and not hasattr(value, "coords"):
        return _plain(list(value.items()))
    if isinstance(value, np.ndarray) and value.dtype != object:
        return [value.dtype.str, *value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    from dask.base import tokenize  # slow to load

    return tokenize(value)  # a Dataset or a DataFrame


def _unusual_fields(value: Any) -> Iterator[tuple[str, Any]]:
    for field in dataclasses.fields(value):
        own = _plain(getattr(value, field.name))
        usual = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
        if usual is dataclasses.MISSING or own != _plain(usual):
            yield field.name, own


def digest(*values: Any) -> str:
    """Equal for equal values, whatever their types.

    >>> digest({"days": 2}) == digest({"days": 2.0}) != digest({"days": 3})
    True
    """
    return hashlib.sha256(repr(_plain(values)).encode()).hexdigest()[:32]
