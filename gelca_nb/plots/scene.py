"""What a map shows, wherever it looks and whatever draws it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .shading import Shading

_CLEAR = "#ffffff00"


class Places(NamedTuple):
    lon: np.ndarray = np.zeros(0)
    lat: np.ndarray = np.zeros(0)
    names: Sequence[str] = ()
    colours: Sequence[str] = ()
    are_rings: bool = False  # so that the map shows through them

    def fills_and_edges(self) -> tuple[list[str], list[str]]:
        """Return the two colours of each marker."""
        if self.are_rings:
            return [_CLEAR] * len(self.colours), list(self.colours)
        return list(self.colours), ["white"] * len(self.colours)


class Scene(NamedTuple):
    shading: Shading | None = None
    receptors: Places = Places()
    particles: Places = Places()
    plants: Places = Places()
    outline: Places = Places()  # the edge of regional meteorology
    sources: Places = Places()  # the places that add the most
