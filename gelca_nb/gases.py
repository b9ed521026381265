"""The trace gases that are known by name."""

from typing import NamedTuple


class Gas(NamedTuple):
    units: str  # in which its mole fraction is usually given
    usual: tuple[float, float]  # a median beyond this is in other units than it claims


GASES = {
    "co2": Gas("ppm", (150, 5000)),
    "ch4": Gas("ppb", (300, 50_000)),
    "co": Gas("ppb", (5, 50_000)),
    "n2o": Gas("ppb", (100, 2000)),
    "sf6": Gas("ppt", (0.1, 1000)),
}
