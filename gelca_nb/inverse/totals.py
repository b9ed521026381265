"""Totals over any areas and periods, which need not be the regions and windows of the unknowns."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from ..areas import Areas, regions_from
from ..areas.shares import ALL, ELSEWHERE
from ..areas.values import some_names
from ..constants import HOUR
from ..errors import GelcaError
from ..fluxes.fluxes import total_units
from ..gases import Gas
from ..surface.coarse import CoarseGrid, overlay
from ..surface.regions import Regions
from ..utils.clock import to_datetime
from .basis import Basis
from .covariances import Covariance, touched_columns
from .periods import reported_periods, shares_of_steps, windows_of_steps
from .sight import UNSEEN, Sight

ESTIMATES = ("prior_total", "prior_total_error", "posterior_total", "posterior_total_error")
_MOST_FIXED = 0.1  # of an area's flux, outside the regions, that passes without a word
_ROUNDING = 1e-9  # of the regions' area; less than this is not left over for "elsewhere"


def refuse_category_named_all(categories: list[str]) -> None:
    if ALL in categories:
        raise GelcaError(
            f"The label '{ALL}' is taken by the sum of the categories. Give that one another name."
        )


def usual_areas(basis: Basis) -> Areas:
    """Return the areas for totals where a user names none.

    Automatic regions are gathered into what is seen and what is not, and cells into continents.
    """
    regions = basis.regions
    if basis.unseen is not None:
        return Areas.of(
            Regions(regions.grid, np.where(regions.labels == basis.unseen, 1, 0), ["seen", UNSEEN])
        )
    if regions.names is not None:
        return Areas.of(regions)
    continents = regions_from("continents")
    return Areas.of(Regions(regions.grid, continents.on(regions.grid), continents.names))


class _Integrals(NamedTuple):
    """Integrals over some rows of shares, in µmol s⁻¹ and m²."""

    prior: np.ndarray  # [row, category, step]
    weights: list[sparse.csr_array]  # of a unit of each unknown, [row, region], by category and then step
    gross: np.ndarray  # of the period's flux without its sign, [row, category]
    gross_seen: np.ndarray  # the part of that in the area seen
    gross_fixed: np.ndarray  # the part of it in no region
    area: np.ndarray  # [row]


def _integrals(shares: sparse.csr_array, grid: CoarseGrid, basis: Basis, sight: Sight) -> _Integrals:
    """Integrate the prior over `shares` [row, cell]. Each cell lies in one region, and is seen or is not."""
    integrate = sparse.csr_array(shares * grid.areas.ravel())
    is_seen = sight.areas.on(grid).ravel() == 0
    region = basis.regions.on(grid).ravel()
    cells = np.flatnonzero(region >= 0)
    to_regions = sparse.csr_array(
        (np.ones(cells.size), (cells, region[cells])), (region.size, basis.shape[2])
    )

    step_shares = np.diff(basis.step_edges) / np.ptp(basis.step_edges)
    prior = np.zeros((shares.shape[0], len(basis.categories), step_shares.size))
    gross = np.zeros(prior.shape[:2])
    gross_seen = np.zeros(prior.shape[:2])
    gross_fixed = np.zeros(prior.shape[:2])
    weights = []
    places = np.ndindex(prior.shape[1:])
    for (category, step), flux_map in zip(places, basis.each_prior_map(grid), strict=True):
        flux = flux_map.ravel()
        prior[:, category, step] = integrate @ flux
        gross[:, category] += step_shares[step] * (integrate @ np.abs(flux))
        gross_seen[:, category] += step_shares[step] * (integrate @ (np.abs(flux) * is_seen))
        if cells.size < region.size:
            gross_fixed[:, category] += step_shares[step] * (integrate @ (np.abs(flux) * (region < 0)))
        by_cell = sparse.diags_array(flux) @ to_regions if basis.scales else to_regions
        weights.append(integrate @ by_cell)
    return _Integrals(prior, weights, gross, gross_seen, gross_fixed, integrate.sum(axis=1))


def _cropped(shares: sparse.csr_array, grid: CoarseGrid) -> tuple[sparse.csr_array, CoarseGrid]:
    """Return the shares on the smallest box of a grid that holds them. A fine grid is costly to fill."""
    rows, columns = np.unravel_index(touched_columns(shares), grid.shape)
    if not rows.size:
        return shares, grid
    kept_rows = np.arange(rows.min(), rows.max() + 1)
    kept_columns = np.arange(columns.min(), columns.max() + 1)
    lon_edges = grid.lon_edges[columns.min() : columns.max() + 2]
    lat_edges = grid.lat_edges[rows.min() : rows.max() + 2]
    cells = (kept_rows[:, None] * grid.shape[1] + kept_columns).ravel()
    return shares[:, cells], CoarseGrid(lon_edges, lat_edges)


def _with_sum(values: np.ndarray) -> np.ndarray:
    """Return [area, category] with the sum of the categories as a last column."""
    return np.hstack([values, values.sum(axis=1, keepdims=True)])


def _caution_of_fixed_flux(names: list[str], integrals: _Integrals) -> str:
    """Return a sentence on the areas that lie partly outside the regions, or "" if none does."""
    is_partly_fixed = integrals.gross_fixed.sum(axis=1) > _MOST_FIXED * integrals.gross.sum(axis=1)
    partly_fixed = [name for name, is_so in zip(names, is_partly_fixed, strict=False) if is_so]
    if not partly_fixed:
        return ""
    return (
        f"Over {_MOST_FIXED:.0%} of the flux of {some_names(partly_fixed)} lies outside the regions. There "
        "it is fixed at the prior, with no error, so the errors of those totals are too small."
    )


class Totals(NamedTuple):
    """The prior's totals as mean rates, and how they depend on the unknowns.

    The last area is "all". Before it comes "elsewhere", if the others leave any of the regions out.
    """

    names: list[str]
    codes: list[str]  # ISO 3166's three letters for a country, and else ""
    prior: np.ndarray  # [area, category, step]
    weights: sparse.csr_array  # [area and category and step, unknown]
    seen_share: np.ndarray  # of the prior flux without its sign, [area, category and all]
    notes: list[str]
    caution: str = ""  # the last of the notes, if it calls for a warning

    @classmethod
    def over(cls, areas: Areas, basis: Basis, sight: Sight, gas: Gas) -> "Totals":
        whole_grid = overlay(basis.regions.grid, sight.grid)
        basis.prior_by_step(whole_grid)  # the maps need these too
        is_in_regions = basis.regions.on(whole_grid).reshape(1, -1) >= 0
        of_regions = _integrals(sparse.csr_array(is_in_regions, dtype=float), whole_grid, basis, sight)

        grid = overlay(whole_grid, areas.grid)
        shares = areas.on(grid)
        if grid is not whole_grid:
            shares, grid = _cropped(shares, grid)
        union = shares.sum(axis=0).clip(max=1)
        union_in_regions = union * (basis.regions.on(grid).ravel() >= 0)
        shares = sparse.vstack([shares, sparse.csr_array([union, union_in_regions])], "csr")
        of_areas = _integrals(shares, grid, basis, sight)

        # These combine the rows: the areas, their union, its part in the regions, and all the regions.
        count = len(areas.names)
        names = [*areas.names, ELSEWHERE, ALL]
        combine = sparse.block_diag([sparse.eye_array(count), [[0, -1, 1], [1, -1, 1]]], "csr")
        if of_regions.area[0] - of_areas.area[-1] < _ROUNDING * of_regions.area[0]:
            names.remove(ELSEWHERE)
            combine = sparse.block_diag([sparse.eye_array(count), [[1, 0, 0]]], "csr")

        def combined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            rows = np.concatenate([first, second])
            return (combine @ rows.reshape(len(rows), -1)).reshape(-1, *rows.shape[1:])

        _, to_units = total_units(gas)
        prior = to_units * combined(of_areas.prior, of_regions.prior)
        pairs = zip(of_areas.weights, of_regions.weights, strict=True)
        weights = weights_by_unknown([to_units * combine @ sparse.vstack(pair) for pair in pairs], basis)
        gross = _with_sum(combined(of_areas.gross, of_regions.gross))
        gross_seen = _with_sum(combined(of_areas.gross_seen, of_regions.gross_seen))
        seen_share = np.divide(gross_seen, gross, out=np.zeros(gross.shape), where=gross > 0).clip(0, 1)
        codes = [*areas.codes, "", ""][: len(names)]
        caution = _caution_of_fixed_flux(areas.names, of_areas)
        notes = [*areas.notes, caution] if caution else areas.notes
        return cls(names, codes, prior, weights, seen_share, notes, caution)

    def rows(self, basis: Basis, periods: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """Return the prior's totals and their weights, flattened from [area, category and all, period]."""
        each_and_all = np.vstack([np.eye(len(basis.categories)), np.ones(len(basis.categories))])
        of_an_area = sparse.kron(each_and_all, sparse.csr_array(shares_of_steps(periods, basis.step_edges)))
        combine = sparse.kron(sparse.eye_array(len(self.names)), of_an_area, "csr")
        return combine @ self.prior.ravel(), sparse.csr_array(combine @ self.weights)

    def estimates(
        self, basis: Basis, gas: Gas, change: np.ndarray, prior: Covariance, posterior: Covariance
    ) -> xr.Dataset:
        """Return the totals before and after, with their standard deviations: for the whole and by period."""
        periods = reported_periods(basis.edges)
        prior_totals, weights = self.rows(basis, periods)
        weights.resize(weights.shape[0], change.size)  # the background adds to no total
        flat_estimates = {
            "prior_total": prior_totals,
            "prior_total_error": np.sqrt(prior.variance_of(weights)),
            "posterior_total": prior_totals + weights @ change,
            "posterior_total_error": np.sqrt(posterior.variance_of(weights)),
        }
        units, _ = total_units(gas)
        dims = ("total_category", "total_region")
        variables = {}
        for name, flat in flat_estimates.items():
            values = flat.reshape(len(self.names), -1, len(periods)).swapaxes(0, 1)
            words = name.replace("_", " ")
            of_whole = {"long_name": f"{words}, as a mean over the period", "units": units}
            of_each = {"long_name": f"{words}, as a mean over each period", "units": units}
            variables[name] = xr.Variable(dims, values[..., 0], of_whole)
            variables[f"period_{name}"] = xr.Variable((*dims, "period"), values, of_each)
        about = {"long_name": "share of the prior flux, without its sign, in the area seen", "units": "1"}
        variables["seen_share"] = xr.Variable(dims, self.seen_share.T, about)

        starts, ends = to_datetime(periods.T * HOUR)
        coords = {
            "total_category": np.array([*basis.categories, ALL], object),
            "total_region": np.array(self.names, object),
            "period_start": ("period", starts, {"long_name": "start of the period, UTC"}),
            "period_end": ("period", ends, {"long_name": "end of the period, UTC"}),
        }
        if any(self.codes):
            about = {"long_name": "ISO 3166 code of the country"}
            variables["country_code"] = xr.Variable("total_region", np.array(self.codes, object), about)
        return xr.Dataset(variables, coords)


def weights_by_unknown(by_region: list[sparse.csr_array], basis: Basis) -> sparse.csr_array:
    """Return `Totals.weights`, from a matrix [area, region] for each category and within that each step."""
    categories, windows, regions = basis.shape
    window_of_step = windows_of_steps(basis.edges)
    steps = window_of_step.size
    rows = []
    columns = []
    values = []
    for (category, step), block in zip(np.ndindex(categories, steps), by_region, strict=True):
        elements = sparse.coo_array(block)
        rows.append((elements.row.astype(np.int64) * categories + category) * steps + step)
        columns.append((category * windows + window_of_step[step]) * regions + elements.col.astype(np.int64))
        values.append(elements.data)
    shape = (by_region[0].shape[0] * categories * steps, basis.size)
    return sparse.csr_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), shape)
