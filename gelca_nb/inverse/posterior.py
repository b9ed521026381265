"""An inversion's solution as fluxes, maps, totals and their errors."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from ..areas import Areas
from ..gases import Gas
from ..results.schema import EAST, NORTH
from ..surface.coarse import CoarseGrid, overlay
from ..surface.regions import Regions
from .basis import Basis
from .covariances import Covariance
from .sight import SEEN_SHARE, Sight
from .totals import ESTIMATES, Totals

_LARGEST_COVARIANCE = 2000  # unknowns
_LEAST_INFORMATION = 0.02  # on a total, as a share of the prior's
_M2_PER_KM2 = 1e6
_ERROR_REDUCTION = "1 − posterior error / prior error"


def _in_cells(by_region: np.ndarray, region_map: np.ndarray) -> np.ndarray:
    """Spread [..., region] over a map, [..., lat, lon], with zero in the cells that are in no region."""
    is_in_a_region = region_map >= 0
    return by_region[..., region_map] * is_in_a_region


def _cells_as_regions(coarse: CoarseGrid, fine: CoarseGrid) -> Regions:
    """Return regions on a fine grid, one for each cell of a coarse grid."""
    count = coarse.areas.size
    cell_numbers = Regions(coarse, np.arange(count).reshape(coarse.shape), None)
    return Regions(fine, cell_numbers.on(fine), [""] * count)


def _map_variable(values: np.ndarray, long_name: str, units: str) -> xr.Variable:
    """Label a map [lat, lon], or one for each category."""
    dims = ("map_lat", "map_lon") if values.ndim == 2 else ("category", "map_lat", "map_lon")
    return xr.Variable(dims, values.astype(np.float32), {"long_name": long_name, "units": units})


def _likeness(prior: np.ndarray, posterior: np.ndarray) -> np.ndarray:
    """Return how alike the signals of some totals are, from −1 to 1, given their two covariances.

    The observations' information on them is C⁻¹ − B⁻¹, and this is its correlation. It is NaN for a total of
    which they tell next to nothing.
    """
    likeness = np.full(prior.shape, np.nan)
    uncertain = np.flatnonzero(prior.diagonal() > 0)
    sigma = np.sqrt(prior.diagonal()[uncertain])
    before, after = (
        matrix[np.ix_(uncertain, uncertain)] / np.outer(sigma, sigma) for matrix in (prior, posterior)
    )
    information = np.linalg.pinv(after, hermitian=True) - np.linalg.pinv(before, hermitian=True)
    told = np.flatnonzero(information.diagonal() > _LEAST_INFORMATION)
    strength = np.sqrt(information.diagonal()[told])
    correlation = information[np.ix_(told, told)] / np.outer(strength, strength)
    likeness[np.ix_(uncertain[told], uncertain[told])] = correlation.clip(-1, 1)
    return likeness


class Estimate(NamedTuple):
    """The unknowns of the fluxes and then of the background, as they are reported."""

    change: np.ndarray  # x − x_b
    prior: Covariance
    posterior: Covariance


class Posterior:
    """Labels any estimate for one set of unknowns."""

    def __init__(self, basis: Basis, sight: Sight, gas: Gas) -> None:
        self._basis = basis
        self._sight = sight
        self._gas = gas
        self._unknowns_name = "scale" if basis.scales else "flux_change"
        self._seen_totals = Totals.over(Areas.of(sight.areas), basis, sight, gas)

        # Each cell of this grid lies in one region and in one cell of the maps.
        self.fine_grid = overlay(basis.regions.grid, sight.grid)
        self._region_map = basis.regions.on(self.fine_grid)
        self._map_cells = _cells_as_regions(sight.grid, self.fine_grid)
        self._prior_flux = basis.prior_on(self.fine_grid)
        self._prior_map = self._mean_maps(self._prior_flux)

    def totals(self, totals: Totals, estimate: Estimate) -> xr.Dataset:
        """Return the totals and their errors, by area and for the area seen."""
        result = totals.estimates(self._basis, self._gas, *estimate)
        seen_and_unseen = self._seen_totals.estimates(self._basis, self._gas, *estimate)
        further: dict[str, Any] = {}
        for name in (*ESTIMATES, *(f"period_{name}" for name in ESTIMATES)):
            seen = seen_and_unseen.variables[name].isel(total_region=0)
            seen.attrs["long_name"] += ", in the area seen"
            further[f"seen_{name}"] = seen

        categories = self._basis.categories
        _, weights = self._seen_totals.rows(self._basis, self._basis.edges[None, [0, -1]])
        of_seen = weights[: len(categories)]
        of_seen.resize(len(categories), estimate.change.size)
        likeness = _likeness(estimate.prior.of(of_seen), estimate.posterior.of(of_seen))
        about = {
            "long_name": "how alike two categories' totals in the area seen look to the fit",
            "units": "1",
        }
        further["category_likeness"] = (("category", "other_category"), likeness, about)
        return result.assign(further).assign_coords(other_category=np.array(categories, object))

    def unknowns(self, estimate: Estimate) -> xr.Dataset:
        """Return the fluxes' unknowns with their errors."""
        basis = self._basis
        change = estimate.change[: basis.size]
        prior_error = np.sqrt(estimate.prior.variances[: basis.size])
        posterior_error = np.sqrt(estimate.posterior.variances[: basis.size])
        error_ratio = np.ones(prior_error.size)
        np.divide(posterior_error, prior_error, out=error_ratio, where=prior_error > 0)

        name = self._unknowns_name
        long_name = f"posterior {name.replace('_', ' ')}"
        units = "1" if basis.scales else self._gas.flux_units
        variables = {
            name: basis.labelled(change + basis.prior_value, long_name=long_name, units=units),
            "prior_error": basis.labelled(prior_error, units=units),
            "posterior_error": basis.labelled(posterior_error, units=units),
            "error_reduction": basis.labelled(1 - error_ratio, long_name=_ERROR_REDUCTION, units="1"),
        }
        return xr.Dataset(variables)

    def covariance(self, estimate: Estimate) -> xr.Dataset:
        """Return that of the fluxes' unknowns and of the offset, if they are few."""
        if self._basis.size + 1 > _LARGEST_COVARIANCE:
            return xr.Dataset()
        size = estimate.change.size
        rows = sparse.eye_array(size, format="csr")[[*range(self._basis.size), size - 1]]
        attrs = {"long_name": "posterior covariance of the unknowns, flattened, and then of the offset"}
        return xr.Dataset({"covariance": (("unknown", "other_unknown"), estimate.posterior.of(rows), attrs)})

    def regions(self) -> xr.Dataset:
        """Return the regions whole, so that the posterior can serve as a flux."""
        regions = self._basis.regions
        about = {"long_name": "number of each cell's region, or -1", "fineness": self._basis.fineness}
        variables = {
            "region_map": (("region_row", "region_column"), regions.labels.astype(np.int32), about),
            "region_lon_edges": ("region_column_edge", regions.grid.lon_edges, {"units": "degree"}),
            "region_lat_edges": ("region_row_edge", regions.grid.lat_edges, {"units": "degree"}),
        }
        return xr.Dataset(variables)

    def fluxes(self, unknowns: xr.Dataset) -> xr.Dataset:
        """Return the prior and the posterior flux in each window, on the grid of the regions."""
        grid = self._basis.regions.grid
        region_map = self._basis.regions.labels
        prior_flux = self._basis.prior_on(grid)
        posterior_flux = prior_flux + self._flux_change(unknowns, region_map, prior_flux)

        result = xr.Dataset(coords={"lat": ("lat", grid.lat, NORTH), "lon": ("lon", grid.lon, EAST)})
        for kind, flux in (("prior", prior_flux), ("posterior", posterior_flux)):
            attrs = {"long_name": f"{kind} flux, as a mean over each window", "units": self._gas.flux_units}
            result[f"{kind}_flux"] = (("category", "window", "lat", "lon"), flux, attrs)
        if self._basis.unseen is None:
            return result

        # Automatic regions lie on the grid of the mean footprint, of which only the regular part is shown.
        attrs = {"long_name": "place along `region`"}
        result["region_number"] = (("lat", "lon"), region_map.astype(np.int32), attrs)
        shown_rows, shown_columns = self._sight.shown
        return result.isel(lat=shown_rows, lon=shown_columns)

    def maps(self, unknowns: xr.Dataset) -> xr.Dataset:
        """Return maps of means over the period, on a grid that suits the footprints."""
        basis = self._basis
        sight = self._sight
        flux_units = self._gas.flux_units

        reduction_by_region = unknowns.error_reduction.values.reshape(basis.shape)
        change_map = self._mean_maps(self._flux_change(unknowns, self._region_map, self._prior_flux))
        mean_reduction = np.tensordot(basis.window_shares, reduction_by_region, (0, 1))
        reduction_map = self._on_maps(_in_cells(mean_reduction, self._region_map))
        footprint_density = sight.footprint / (sight.grid.areas / _M2_PER_KM2)
        density_units = f"{self._gas.units} / ({flux_units}) / km2"
        seen_meaning = f"smallest area that holds {SEEN_SHARE:.0%} of the mean footprint"

        variables = {
            "footprint_map": _map_variable(footprint_density, "mean footprint", density_units),
            "seen": _map_variable(sight.seen, seen_meaning, "1"),
            "prior_map": _map_variable(self._prior_map, "prior flux", flux_units),
            "change_map": _map_variable(change_map, "posterior − prior", flux_units),
            "error_reduction_map": _map_variable(reduction_map, _ERROR_REDUCTION, "1"),
        }
        coords = {"map_lat": ("map_lat", sight.grid.lat, NORTH), "map_lon": ("map_lon", sight.grid.lon, EAST)}
        shown_rows, shown_columns = sight.shown
        return xr.Dataset(variables, coords).isel(map_lat=shown_rows, map_lon=shown_columns)

    def _flux_change(
        self, unknowns: xr.Dataset, region_map: np.ndarray, prior_flux: np.ndarray
    ) -> np.ndarray:
        """Return the posterior flux less the prior flux, [category, window, lat, lon]."""
        basis = self._basis
        by_region = unknowns[self._unknowns_name].values.reshape(basis.shape) - basis.prior_value
        if basis.scales:
            return _in_cells(by_region, region_map) * prior_flux
        return _in_cells(by_region, region_map)

    def _mean_maps(self, values: np.ndarray) -> np.ndarray:
        """Average [category, window, lat, lon] over the period, and by area over each cell of the maps."""
        return self._on_maps(np.einsum("w,cwyx->cyx", self._basis.window_shares, values))

    def _on_maps(self, values: np.ndarray) -> np.ndarray:
        """Average [category, lat, lon] of the fine grid by area over each cell of the maps."""
        map_grid = self._sight.grid
        sums = [self._map_cells.sums(one * self.fine_grid.areas) for one in values]
        return np.reshape(sums, (-1, *map_grid.shape)) / map_grid.areas
