"""An inversion's prior and posterior fluxes on one regular map, as means over any periods."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from ..areas.shares import regridded
from ..errors import GelcaError, option
from ..fluxes.inversions import stored_regions, window_edges
from ..surface.coarse import CoarseGrid, edges_between
from .periods import step_edges, windows_of_steps

_FEWEST_CELLS = 10  # along each side of a grid that can pass for a map


class Maps(NamedTuple):
    """Mean fluxes between some times, as [category, time, lat, lon] in the gas's units of flux."""

    grid: CoarseGrid
    edges: np.ndarray  # hours since 1970
    prior: np.ndarray
    posterior: np.ndarray


def _grid_around(lon: xr.DataArray, lat: xr.DataArray) -> CoarseGrid:
    return CoarseGrid(edges_between(lon.values), edges_between(lat.values))


def _by_step(result: xr.Dataset) -> Maps:
    """Return the maps of the stored problem, whose cells each lie in one region."""
    grid = CoarseGrid(result["problem_lon_edges"].values, result["problem_lat_edges"].values)
    windows = window_edges(result)
    steps = step_edges(windows)
    window_of_step = windows_of_steps(windows)
    regions = stored_regions(result)
    region_map = regions.on(grid)

    is_scaled = "scale" in result
    changes = result["scale"].values - 1 if is_scaled else result["flux_change"].values
    changes = changes.reshape(result.sizes["category"], windows.size - 1, regions.number)
    in_cells = changes[:, window_of_step][..., region_map] * (region_map >= 0)
    prior = result["problem_flux"].values
    change = in_cells * prior if is_scaled else in_cells
    return Maps(grid, steps, prior, prior + change)


def _by_window(result: xr.Dataset) -> Maps:
    if "region_number" in result:
        grid = _grid_around(result["lon"], result["lat"])
    else:
        grid = stored_regions(result).grid
    return Maps(grid, window_edges(result), result["prior_flux"].values, result["posterior_flux"].values)


def _of_whole_period(result: xr.Dataset) -> Maps:
    grid = _grid_around(result["map_lon"], result["map_lat"])
    prior = result["prior_map"].values[:, None]
    change = result["change_map"].values[:, None]
    return Maps(grid, window_edges(result)[[0, -1]], prior, prior + change)


def _best_maps(result: xr.Dataset, edges: np.ndarray) -> Maps:
    if "problem_flux" in result:
        return _by_step(result)
    if edges.size == 2:
        return _of_whole_period(result)
    has_maps = "posterior_flux" in result and min(result.sizes["lat"], result.sizes["lon"]) >= _FEWEST_CELLS
    if has_maps and np.isin(edges, window_edges(result)).all():
        return _by_window(result)
    raise GelcaError(
        "This inversion holds no map of its fluxes for each period. Run it again with "
        f"{option('regions', repr('auto'))} and windows that make up the periods, which in Python are fields "
        "of Unknowns, and keep all of it."
    )


def _on(grid: CoarseGrid, values: np.ndarray, own_grid: CoarseGrid) -> np.ndarray:
    """Average [category, time, lat, lon] by area over the cells of another grid."""
    rows = sparse.csr_array(values.reshape(-1, own_grid.areas.size))
    return regridded(rows, own_grid, grid).toarray().reshape(*values.shape[:2], *grid.shape)


def period_maps(result: xr.Dataset, edges: np.ndarray) -> Maps:
    """Return the means between `edges`, in hours since 1970, on the grid of the result's `prior_map`."""
    maps = _best_maps(result, edges)
    starts = np.maximum(edges[:-1, None], maps.edges[:-1])
    ends = np.minimum(edges[1:, None], maps.edges[1:])
    shares = (ends - starts).clip(0) / np.diff(edges)[:, None]  # [period, time]
    prior = np.einsum("pt,ctyx->cpyx", shares, maps.prior)
    posterior = np.einsum("pt,ctyx->cpyx", shares, maps.posterior)
    grid = _grid_around(result["map_lon"], result["map_lat"])
    return Maps(grid, edges, _on(grid, prior, maps.grid), _on(grid, posterior, maps.grid))
