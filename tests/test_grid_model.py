"""The grid model against conservation laws and a standard advection test."""

import numpy as np
import pytest
from synthetic import AIR, GRAVITY, RADIUS, cell_areas, rotation, unit_vectors, weather

import gelca_nb as gelca
from gelca_nb.clock import split_period, to_seconds
from gelca_nb.met.mass_fluxes import MassFluxes, outflow
from gelca_nb.transport.grid_model import GridModel
from gelca_nb.transport.workers import Workers

DAY = 86400


@pytest.fixture(params=["builtin", "icon", "speedy"])
def met_and_start(request):
    if request.param == "builtin":
        return gelca.open_met("builtin"), float(to_seconds("2008-07-01T00:20"))
    met = gelca.open_met(request.param, catalog=request.getfixturevalue("sample_catalog"))
    return met, met.times[1]


def run(model, end, flux):
    with Workers(None) as workers:
        for time in split_period(model.time, end, model.met.times)[1:]:
            model.advance(time, flux, workers)


@pytest.mark.parametrize(("degrees", "levels", "days"), [(10, 32, 3), (2.5, 15, 1)])
def test_mass_is_conserved_and_a_uniform_tracer_stays_uniform(met_and_start, degrees, levels, days):
    met, start = met_and_start
    grid = gelca.Grid(degrees, levels, precision="float64")
    model, random = GridModel(met, grid, 3, start, start + days * DAY, 0.1), np.random.default_rng(0)
    model.values[..., 0] = 7.0
    model.values[..., 1] = random.uniform(5, 25, model.values.shape[:-1])
    flux = np.zeros((3, *grid.cells.shape))
    flux[2] = random.exponential(1, grid.cells.shape)

    before = np.einsum("jkit,jki->t", model.values, model.air_mass())
    run(model, start + days * DAY, flux)
    after = np.einsum("jkit,jki->t", model.values, model.air_mass())

    emitted = (flux * cell_areas(degrees, np.arange(-90, 90.1, degrees))).sum(axis=(1, 2)) * days * DAY * AIR
    np.testing.assert_allclose(after, before + emitted, rtol=1e-10)
    np.testing.assert_allclose(model.values[..., 0], 7.0, rtol=1e-10)
    assert model.values[..., 1].std() < 0.8 * 20 / np.sqrt(12)  # it did move, and stayed stable


def test_the_flow_changes_each_cell_as_the_surface_pressure_does(met_and_start):
    met, start = met_and_start
    grid, step = gelca.Grid(), met.step_before(start)
    before, after = MassFluxes(met, grid.cells, grid.sigma).interval(step)
    change = (after.column_mass - before.column_mass)[:, None] * -np.diff(grid.sigma)[:, None]
    for flow in (before.flow, after.flow):
        lost = (outflow(flow.east, flow.north) + np.diff(flow.up, axis=1)) * np.diff(met.times)[step]
        np.testing.assert_allclose(-lost, change, atol=1e-7 * np.abs(change).max())
    assert before.column_mass.sum() * GRAVITY / (4 * np.pi * RADIUS**2) == pytest.approx(99_500, rel=0.025)


@pytest.mark.parametrize(("tilt", "limit"), [(0, 0.02), (90, 0.1)])
def test_a_cosine_bell_circles_the_globe(tilt, limit):
    """Case 1 of Williamson et al. (1992), along the equator and over the poles."""
    flow = rotation(2 * np.pi * RADIUS / (12 * DAY), tilt)
    met = gelca.open_met(
        weather(**flow, days=12, every="18h", lon=np.arange(0, 360, 2.5), lat=np.arange(-90, 91, 2.5))
    )
    grid = gelca.Grid()
    places = unit_vectors(*np.meshgrid(grid.cells.lon, grid.cells.lat))
    areas = cell_areas(2.5, grid.cells.lat_edges)

    def error(lon, lat):
        exact = bell(lon, lat)
        return np.sqrt((areas * (model.values[:, 7, :, 0] - exact) ** 2).sum() / (areas * exact**2).sum())

    def bell(lon, lat):
        return 500 * (1 + np.cos(np.pi * np.minimum(3 * np.arccos(places @ unit_vectors(lon, lat)), 1)))

    model = GridModel(met, grid, 1, met.times[0], met.times[-1], 0.1)
    model.values[..., 0] = bell(-90, 0)[:, None]
    run(model, met.times[0] + 3 * DAY, np.zeros((1, *grid.cells.shape)))
    assert error(0, tilt) < limit  # a quarter of the way: on the pole, if tilted
    run(model, met.times[-1], np.zeros((1, *grid.cells.shape)))
    assert error(-90, 0) < limit


def test_the_finest_grid_is_stable_at_the_poles():
    met = gelca.open_met(weather(**rotation(60, 90), days=1))
    grid = gelca.Grid(1.25)
    model = GridModel(met, grid, 1, met.times[0], met.times[1], 0.1)
    model.values[..., 0] = np.random.default_rng(1).uniform(0, 1, model.values.shape[:-1])
    run(model, met.times[0] + 6 * 3600, np.zeros((1, *grid.cells.shape)))
    assert -0.3 < model.values.min() < model.values.max() < 1.3


def test_unknown_settings_are_refused():
    with pytest.raises(gelca.GelcaError, match="degrees must be one of"):
        gelca.Grid(degrees=2)
