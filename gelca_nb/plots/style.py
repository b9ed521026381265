"""What all pictures share."""

import xarray as xr

from ..transport.results import is_synthetic

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
INK, FAINT = "#22303C", "#D9DEE3"


def titled(title: str, result: xr.Dataset) -> str:
    return f"{title} (synthetic data)" if is_synthetic(result) else title
