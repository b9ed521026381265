"""CO2 at a measuring site, from backward particles coupled to a global grid model."""

from importlib.metadata import version

from .downloads import fetch
from .errors import GelcaError, GelcaWarning
from .experiments.comparison import compare_models
from .experiments.evaluation import evaluate, score_table
from .experiments.moscow import moscow_plumes, moscow_test
from .fluxes import Fluxes, open_fluxes
from .inventory import describe
from .met import Met, open_met
from .observations import read_observations
from .sites import paper_sites
from .transport.coupler import simulate
from .transport.footprint_exports import export_footprints
from .transport.footprint_products import enhancement, footprint_map, read_footprints
from .transport.footprints import footprints
from .transport.grid import Grid
from .transport.physics import Diffusion, Hanna, Meander, Physics, UniformTurbulence
from .transport.receptors import read_receptors
from .transport.results import save
from .transport.trajectories import trajectories

__version__ = version("gelca-nb")
__all__ = [
    "Diffusion",
    "Fluxes",
    "GelcaError",
    "GelcaWarning",
    "Grid",
    "Hanna",
    "Meander",
    "Met",
    "Physics",
    "UniformTurbulence",
    "compare_models",
    "describe",
    "enhancement",
    "evaluate",
    "export_footprints",
    "fetch",
    "footprint_map",
    "footprints",
    "moscow_plumes",
    "moscow_test",
    "open_fluxes",
    "open_met",
    "paper_sites",
    "read_footprints",
    "read_observations",
    "read_receptors",
    "save",
    "score_table",
    "simulate",
    "trajectories",
]
