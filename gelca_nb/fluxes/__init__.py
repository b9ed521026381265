"""Surface fluxes: readers turn files into one Fluxes."""

from .fluxes import Fluxes
from .resolve import FluxSources, open_fluxes

__all__ = ["FluxSources", "Fluxes", "open_fluxes"]
