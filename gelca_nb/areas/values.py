"""What the values of a mask mean: they are labels, or each cell's fraction in an area."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import GelcaError
from ..surface.coarse import CoarseGrid

_PERCENT = ("%", "percent", "per cent", "percentage")
_ROUNDING = 0.01  # regridding leaves fractions this far outside 0 to 1
_MOST_BROKEN_LABELS = 30  # a map with more values that are not whole is a field of something else
_UNDECLARED_FILLS = (-999, -9999, -99999, -32767, -32768, -2147483647, -2147483648)


class Fractions(NamedTuple):
    """A mask that shares cells among areas, on its own grid."""

    grid: CoarseGrid
    shares: sparse.csr_array  # [area, cell]
    names: list[str]
    notes: list[str]


def as_text(value: Any) -> str:
    """Return a label as a name.

    >>> as_text(3.0), as_text(b"NLD "), as_text(1234567.0)
    ('3', 'NLD', '1234567')
    """
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float | np.floating):
        return str(int(value)) if float(value).is_integer() else f"{value:g}"
    return str(value).strip()


def without_fills(values: np.ndarray) -> np.ndarray:
    """Return numbers with NaN for the usual fill values, which a file may not have declared."""
    if values.dtype.kind not in "fi":
        return values
    is_fill = np.isin(values, _UNDECLARED_FILLS) | (np.abs(values) >= 1e20)
    return np.where(is_fill, np.nan, values) if is_fill.any() else values


def _is_percent(attrs: Mapping[Any, Any]) -> bool:
    return str(attrs.get("units", "")).strip().lower() in _PERCENT


def are_fractions(values: np.ndarray, attrs: Mapping[Any, Any], label: str) -> bool:
    """Tell whether one map holds fractions. Whole numbers are labels, unless their unit is percent."""
    if values.dtype.kind not in "fiu" or "flag_meanings" in attrs:
        return False
    if _is_percent(attrs):
        return True
    distinct = pd.unique(values[np.isfinite(values)])
    if (distinct % 1 == 0).all():
        return False
    if distinct.min() >= -_ROUNDING and (distinct.max() <= 1 + _ROUNDING or np.isclose(distinct.max(), 100)):
        return True
    if distinct.size > _MOST_BROKEN_LABELS:
        raise _neither(label, distinct.min(), distinct.max())
    return False


def _neither(label: str, low: float, high: float) -> GelcaError:
    return GelcaError(
        f"{label} holds values from {low:g} to {high:g}, which are neither one map of labels nor fractions "
        "from 0 to 1. If they are percent, set its units to '%'."
    )


def as_fractions(values: np.ndarray, attrs: Mapping[Any, Any], label: str) -> tuple[np.ndarray, list[str]]:
    """Return fractions or percent as shares from 0 to 1, and what was assumed. A missing value is zero."""
    values = np.nan_to_num(values)
    low = float(values.min())
    high = float(values.max())
    in_percent = _is_percent(attrs) or bool(np.isclose(high, 100))
    whole = 100 if in_percent else 1
    if low < -_ROUNDING * whole or high > (1 + _ROUNDING) * whole:
        raise _neither(label, low, high)
    if high <= 0:
        raise empty_mask(label)
    note = f"{label} is read as each cell's {'percentage' if in_percent else 'fraction'} in an area."
    return (values / whole).clip(0, 1), [note]


def empty_mask(label: str) -> GelcaError:
    """Return the refusal of a mask that marks nothing."""
    return GelcaError(f"{label} puts no cell in any area. Give the areas' cells a label or a fraction.")


def numbered(values: np.ndarray, label: str) -> tuple[np.ndarray, list[Any]]:
    """Return each cell's place among the sorted labels, with −1 for none, and those labels."""
    flat = values.ravel()
    if flat.dtype.kind in "OSU":
        flat = flat.astype(object)
        flat[(flat == "") | (flat == b"")] = None
    numbers, labels = pd.factorize(flat.astype(flat.dtype.newbyteorder("=")), sort=True)
    if not len(labels):
        raise empty_mask(label)
    return numbers.reshape(values.shape), labels.tolist()


def flag_names(attrs: Mapping[Any, Any]) -> dict[Any, str]:
    """Return the names that CF's flag_values and flag_meanings give to labels."""
    values = attrs.get("flag_values", ())
    if isinstance(values, str):
        values = pd.to_numeric(values.strip("{}[]").replace(",", " ").split(), errors="coerce")
    meanings = attrs.get("flag_meanings", "")
    if isinstance(meanings, str):
        meanings = meanings.split()
    if np.size(values) != len(meanings):
        return {}
    return dict(zip(np.ravel(values).tolist(), map(as_text, meanings), strict=True))


def with_names(
    numbers: np.ndarray, labels: Sequence[Any], known: Mapping[Any, str]
) -> tuple[np.ndarray, list[str]]:
    """Return the cells' numbers and the areas' names. Labels of one name become one area."""
    names = [known.get(label) or as_text(label) for label in labels]
    new_numbers, distinct = pd.factorize(np.array(names, object))
    return np.append(new_numbers, -1)[numbers], distinct.tolist()


def some_names(names: Sequence[str]) -> str:
    """Return the first few of some names, for a message.

    >>> some_names(["a", "b", "c", "d", "e", "f"])
    "'a', 'b', 'c', 'd' and 2 more"
    """
    listed = ", ".join(f"'{name}'" for name in names[:4])
    return listed if len(names) <= 4 else f"{listed} and {len(names) - 4} more"
