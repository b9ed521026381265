"""The open problem: a user's own B, R and solver, the choice of solver, the background, and the selection."""

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from synthetic import day, flux, receptors, rotation, weather

import gelca_nb as gelca
from gelca_nb.inverse import covariances, fitting
from gelca_nb.inverse.other_models import _positions
from gelca_nb.inverse.solvers import among_observations, among_unknowns
from gelca_nb.transport.lagrangian.particles import ParticleRun

BOXES = {"west": (-10, 35, 5, 55), "middle": (5, 35, 12, 55), "east": (12, 35, 30, 55)}
RUN = {"days": 0.5, "particles": 50, "background": 400}


@pytest.fixture(scope="module")
def met():
    return gelca.open_met(weather(**rotation(8, 10), days=4))


@pytest.fixture(scope="module")
def observed(met):
    sites = receptors([8, 15], site=["a", "b"]).drop(columns="time")
    sites = sites.merge(pd.DataFrame({"time": pd.date_range(day(1), day(3.75), freq="3h")}), how="cross")
    return sites.assign(co2=gelca.simulate(met, flux(3), sites, seed=1, **RUN).co2)


@pytest.fixture(scope="module")
def problem(met, observed):
    unknowns = gelca.Unknowns("scale", BOXES, window_days=1)
    errors = gelca.Errors(observation=0.3, hours=5, lasting=0.1)
    return gelca.inverse_problem(observed, met, flux(2), unknowns=unknowns, errors=errors, **RUN)


def textbook(problem, prior=None, noise=None):
    responses = problem.H.toarray()
    prior = problem.B.toarray() if prior is None else prior
    noise = problem.R.toarray() if noise is None else noise
    gain = prior @ responses.T @ np.linalg.inv(responses @ prior @ responses.T + noise)
    return problem.x_prior + gain @ (problem.y - problem.modelled), prior - gain @ responses @ prior


def any_covariance(size, seed):
    root = np.random.default_rng(seed).normal(size=(size, size))
    return root @ root.T / size + 0.1 * np.eye(size)


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator, sparse.csr_array, np.diagonal])
@pytest.mark.parametrize("method", ["closed-form", "4dvar"])
def test_a_users_own_covariances_give_the_closed_form(problem, form, method):
    prior, noise = any_covariance(problem.x_prior.size, 0), any_covariance(problem.y.size, 1)
    if form is np.diagonal:
        prior, noise = np.diag(prior.diagonal()), np.diag(noise.diagonal())
    result = gelca.solve(problem.replace(B=form(prior), R=form(noise)), method)
    expected, covariance = textbook(problem, prior, noise)
    count = result.scale.size
    tolerance = 1e-9 if method == "closed-form" else 2e-3
    np.testing.assert_allclose(result.scale.values.ravel(), expected[:count], atol=tolerance)
    if method == "closed-form":
        np.testing.assert_allclose(result.covariance[:-1, :-1], covariance[:count, :count], atol=1e-9)
        innovation = problem.y - problem.modelled
        spread = problem.H @ prior @ problem.H.T + noise
        assert result.chi_squared == pytest.approx(innovation @ np.linalg.solve(spread, innovation) / 46)


def test_a_users_own_solver_gets_our_totals_and_maps(problem):
    problem = problem.replace(withhold=2)
    ours, own = gelca.solve(problem), gelca.solve(problem, textbook)
    assert own.method == "the user's own" and problem.y.size < 46
    for name in ("posterior_total", "period_posterior_total_error", "change_map", "posterior", "side_offset"):
        np.testing.assert_allclose(own[name], ours[name], rtol=1e-5, atol=1e-7)
    kernel = np.eye(problem.x_prior.size) - textbook(problem)[1] @ np.linalg.inv(problem.B.toarray())
    assert ours.degrees_of_freedom == pytest.approx(kernel.diagonal()[: ours.scale.size].sum())


def test_the_columns_of_h_are_those_that_the_table_names(problem, met, observed):
    is_scale = (problem.unknowns.term == "scale").to_numpy()
    np.testing.assert_allclose(problem.H @ is_scale + 400, problem.modelled, rtol=1e-9)
    in_west = flux(2, lon=np.arange(-9.5, 5), lat=np.arange(35.5, 55))
    expected = gelca.simulate(met, in_west, observed, **RUN).enhancement.squeeze()
    is_west = (problem.unknowns.region == "west").to_numpy() & is_scale
    np.testing.assert_allclose(problem.H @ is_west, expected, rtol=1e-5, atol=1e-7)
    assert (
        problem.regions.sel(lon=0, lat=45, method="nearest")
        == problem.unknowns.region_number[is_west].iloc[0]
    )


def test_both_closed_forms_agree_however_small_their_blocks(problem, monkeypatch):
    expected, covariance = textbook(problem := problem.replace(errors=gelca.Errors(observation=0.3, hours=9)))
    monkeypatch.setattr(covariances, "VALUES_AT_ONCE", 100)
    monkeypatch.setattr(covariances, "_ROWS_IN_A_BLOCK", 5)
    given = (problem.H, problem.B, problem.weighing.whitening, problem.innovation, gelca.no_progress)
    solutions = [closed_form(*given) for closed_form in (among_unknowns, among_observations)]
    for solution in solutions:
        np.testing.assert_allclose(solution.change + problem.x_prior, expected, atol=1e-8)
        np.testing.assert_allclose(solution.covariance.toarray(), covariance, atol=1e-8)
        at_receptors = (problem.H @ covariance @ problem.H.T).diagonal()
        np.testing.assert_allclose(solution.covariance.variance_of(problem.H), at_receptors, atol=1e-7)
    assert solutions[0].degrees_of_freedom == pytest.approx(solutions[1].degrees_of_freedom)


def test_errors_that_are_fitted_in_groups_are_near_the_true_ones(monkeypatch):
    times = pd.date_range(day(0.1), periods=700, freq="h")
    sites = receptors([10] * times.size, time=times, site="a")
    met = weather(**rotation(5, 0), days=30)
    problem = gelca.inverse_problem(None, met, flux(), 0.05, particles=8, background=400, planned=sites)
    true = problem.replace(errors=gelca.Errors(observation=7, hours=5)).R.toarray()
    noise = np.linalg.cholesky(true) @ np.random.default_rng(0).standard_normal(times.size)
    monkeypatch.setattr(fitting, "_MOST_WORK_TO_COMPRESS", 0)
    monkeypatch.setattr(fitting, "_GROUP_SIZE", 140)
    errors = problem.replace(y=problem.modelled + noise).with_fitted_errors(gelca.no_progress).errors
    assert (errors.observation, errors.hours) == pytest.approx((7, 5), rel=0.3)


def test_each_observations_own_error_adds_to_r(problem, met, observed):
    errors = np.linspace(0.1, 3, len(observed))
    settings = {"unknowns": gelca.Unknowns("scale", BOXES), "errors": problem.errors} | RUN
    with_own = gelca.inverse_problem(observed.assign(error=errors), met, flux(2), **settings)
    np.testing.assert_allclose(with_own.R.toarray() - problem.R.toarray(), np.diag(errors**2), atol=1e-9)


def test_a_map_gives_each_region_its_prior_error(problem, tmp_path):
    lon, lat = np.arange(-9.5, 30), np.arange(35.5, 55)
    percent = xr.DataArray(np.where(lon < 8, 20.0, 90) * np.ones((20, 1)), {"lat": lat, "lon": lon})
    percent.assign_attrs(units="%").to_dataset(name="error").to_netcdf(tmp_path / "map.nc")
    for given in (percent / 100, {"flux": tmp_path / "map.nc"}):
        result = gelca.solve(problem.replace(errors=gelca.Errors(prior=given, varying=0)))
        found = result.prior_error.isel(window=0).sel(region=list(BOXES)).squeeze()
        np.testing.assert_allclose(found, [0.2, (3 * 0.2 + 4 * 0.9) / 7, 0.9], rtol=1e-5)
    with pytest.raises(gelca.GelcaError, match="as shares of the flux"):
        problem.replace(errors=gelca.Errors(prior=percent.assign_attrs(units="umol m-2 s-1")))


def test_a_prior_error_may_be_a_whole_number(problem):
    whole, real = (gelca.solve(problem.replace(errors=gelca.Errors(prior=one))) for one in (1, 1.0))
    np.testing.assert_array_equal(whole.scale, real.scale)


def test_the_background_is_found_by_side_and_window_and_a_sites_offset_beside_it():
    met = weather(lon=np.arange(5, 15.1), lat=np.arange(40, 50.1), every="6h", days=6)
    from_west = xr.where(met.time < day(3), 25.0, -25.0)
    met = met.assign(u=(0 * met.u + from_west).assign_attrs(met.u.attrs))
    times = pd.date_range(day(1), day(5.75), freq="6h")
    times = times[(times < day(2.8)) | (times >= day(3.5))]
    sites = (
        receptors([9, 11], site=["a", "b"]).drop(columns="time").merge(times.to_frame(name="time"), "cross")
    )
    added = np.where(sites.time < day(3), 3.0, -2.0) + np.where(sites.site == "a", 0.5, -0.5)
    unknowns = gelca.Unknowns("scale", "auto", window_days=3, site_offsets=True)
    errors = gelca.Errors(observation=0.01, offset=0, sides=5, sites=1)
    result = gelca.invert(
        sites.assign(co2=400 + added), met, flux(0), unknowns=unknowns, errors=errors, **RUN
    )
    np.testing.assert_allclose(result.posterior_background, 400 + added, atol=0.01)
    west, east = (result.side_offset.sel(side=side) for side in ("west", "east"))
    assert west[0] - east[1] == pytest.approx(5, abs=0.02)
    assert result.site_offset.diff("offset_site").item() == pytest.approx(-1, abs=0.02)
    assert result.side_offset_error.sel(side="north").min() > 4.9


def test_observations_are_chosen_by_site_hour_boundary_layer_and_local_share(problem, met, observed):
    chosen = gelca.solve(problem.replace(selection=gelca.Selection(["b"], (9, 15), "UTC")))
    assert set(chosen.site[chosen.used].values) == {"b"} and set(chosen.time[chosen.used].dt.hour.values) == {
        9,
        12,
    }
    assert gelca.fit_table(chosen).index.unique("observations").tolist() == ["used"]

    footprints = gelca.footprints(met, observed, 0.5, particles=50)
    near = flux(1, lon=np.arange(7.55, 8.5, 0.1), lat=np.arange(44.55, 45.5, 0.1))
    with pytest.warns(gelca.GelcaWarning, match="outside the map"):
        local = (gelca.enhancement(footprints, near) / gelca.enhancement(footprints, flux(1))).values.ravel()
    np.testing.assert_allclose(chosen.local_share[:23], local[:23], rtol=0.01)
    np.testing.assert_array_equal(chosen.mixing_height, footprints.mixing_height)
    limit = float(chosen.local_share.median())
    by_share = problem.replace(selection=gelca.Selection(most_local_share=limit))
    np.testing.assert_array_equal(by_share.used, chosen.local_share <= limit)
    depth = float(chosen.mixing_height.max())
    assert problem.replace(selection=gelca.Selection(least_mixing_height=depth - 50)).used.any()
    with pytest.raises(gelca.GelcaError, match="leaves no observation"):
        problem.replace(selection=gelca.Selection(least_mixing_height=depth + 1))


def test_a_site_gains_where_it_looks_before_anything_is_measured(problem, met, observed):
    settings = {"unknowns": gelca.Unknowns("scale", BOXES, window_days=1), "errors": problem.errors} | RUN
    planned = gelca.inverse_problem(None, met, flux(2), planned=observed.drop(columns="co2"), **settings)
    np.testing.assert_allclose(gelca.solve(planned).posterior_error, gelca.solve(problem).posterior_error)
    table = gelca.site_gains(planned.replace(errors=gelca.Errors(observation=0.3, offset=0)))
    assert table.gain["b", "flux", "east"] > 3 * table.gain["a", "flux", "east"]
    assert table.gain["a", "flux", "west"] > 3 * table.gain["b", "flux", "west"]
    settings["errors"] = gelca.Errors(observation=0.3, offset=0)
    alone = gelca.totals_table(gelca.invert(observed[observed.site == "a"], met, flux(2), **settings))
    np.testing.assert_allclose(table["error without"]["b"], alone["posterior error"])


def test_a_saved_inversion_is_solved_again_with_other_settings(problem, tmp_path):
    first = problem.replace(
        withhold=2, selection=gelca.Selection(hours=(3, 24)), totals={"in": (3, 40, 9.5, 50)}
    )
    gelca.save(gelca.solve(first), tmp_path / "inversion.nc")
    reopened = gelca.open_problem(tmp_path / "inversion.nc")
    for changes in ({}, {"errors": gelca.Errors(prior=0.1, km=500), "withhold": None}, {"totals": BOXES}):
        found, expected = (gelca.solve(own.replace(**changes)) for own in (reopened, first))
        for name in ("scale", "period_posterior_total", "posterior_total_error", "posterior", "change_map"):
            np.testing.assert_allclose(found[name], expected[name], rtol=1e-4, atol=1e-5)
    assert gelca.rerun(found).identical(found)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"B": np.eye(3)}, r"has the shape \(3, 3\)"),
        ({"R": np.triu(np.ones((46, 46)))}, "not symmetric"),
        ({"R": np.ones((46, 46))}, "singular"),
        ({"R": np.full(46, np.nan)}, "not finite"),
        ({"y": [400]}, "46 finite numbers"),
        ({"days": 7}, "cannot be replaced"),
        ({"selection": gelca.Selection(["c"])}, "no site or series 'c'"),
    ],
)
def test_what_no_problem_can_have_is_refused(problem, changes, message):
    with pytest.raises(gelca.GelcaError, match=message):
        gelca.solve(problem.replace(**changes))


def test_limits_hold_for_automatic_regions_before_the_particles_run(met, observed, monkeypatch):
    monkeypatch.setattr(ParticleRun, "run", None)
    hourly = gelca.Unknowns("scale", "auto", window_days=1 / 24, positive=True)
    with pytest.raises(gelca.GelcaError, match="3,000 unknowns can be kept positive, and there are up to"):
        gelca.invert(observed, met, flux(2), unknowns=hourly, **RUN)
    with pytest.raises(gelca.GelcaError, match="'all' is taken"):
        gelca.invert(observed, met, {"all": flux(2)}, **RUN)
    memory = psutil.virtual_memory()._replace(total=psutil.Process().memory_info().rss + 10**8)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    with pytest.raises(gelca.GelcaError, match="The closed form .* would need about"):
        gelca.invert(observed, met, flux(2), unknowns=gelca.Unknowns("scale", "auto"), fit_errors=True, **RUN)


@pytest.fixture(scope="module")
def plan(met, observed):
    unknowns = gelca.Unknowns("scale", BOXES)
    return gelca.inverse_problem(
        None, met, flux(2), planned=observed.drop(columns="co2"), unknowns=unknowns, **RUN
    )


def test_4dvar_tells_what_a_plan_would_learn(plan):
    exact, iterated = (gelca.solve(plan, method) for method in ("closed-form", "4dvar"))
    assert exact.error_reduction.max() > 0.2
    np.testing.assert_allclose(iterated.posterior_error, exact.posterior_error, rtol=0.02)
    assert (iterated.scale == 1).all()


def test_a_plan_takes_values_for_only_its_chosen_observations(plan):
    chosen = plan.replace(selection=gelca.Selection(series=np.array(["a"])))
    measured = chosen.modelled + 5
    problem = chosen.replace(y=measured)
    measured += 100  # which is the caller's own
    result = gelca.solve(problem)
    np.testing.assert_allclose(result.scale.values.ravel(), textbook(problem)[0][: result.scale.size])
    np.testing.assert_allclose(problem.y - problem.modelled, 5)
    assert gelca.open_problem(result).selection.series == ["a"]


def test_a_users_r_stays_with_its_observations(problem):
    of_a = problem.replace(selection=gelca.Selection(series=["a"]))
    variances = np.arange(1.0, of_a.y.size + 1)
    of_a = of_a.replace(R=variances)
    with pytest.raises(gelca.GelcaError, match="R is that of the observations that were used before"):
        of_a.replace(selection=gelca.Selection(series=["b"]))
    nights = of_a.replace(selection=gelca.Selection(series=["a"], hours=(20, 4)))
    np.testing.assert_allclose(nights.R.variances, variances[nights.used[of_a.used]])
    scale = gelca.solve(nights).scale.values.ravel()
    np.testing.assert_allclose(scale, textbook(nights)[0][: scale.size])


def test_a_fit_of_a_reopened_problem_has_the_usual_lasting_error(plan, observed):
    posed = plan.replace(y=observed.co2.values)
    direct, reopened = (
        gelca.solve(one, fit_errors=True) for one in (posed, gelca.open_problem(gelca.solve(posed)))
    )
    assert "lasting=0.3" in reopened.errors
    np.testing.assert_allclose(reopened.posterior_error, direct.posterior_error, rtol=0.01)


def test_an_area_that_reaches_beyond_the_regions_is_warned_of(met, observed):
    unknowns = gelca.Unknowns("scale", 5, bounds=(0, 40, 20, 50))
    totals = {"within": (5, 42, 10, 48), "beyond": (15, 42, 25, 48)}
    with pytest.warns(gelca.GelcaWarning, match="flux of 'beyond' lies outside the regions"):
        gelca.invert(observed, met, flux(2), unknowns=unknowns, totals=totals, **RUN)


def test_an_export_says_which_categories_its_totals_lack(met, observed, tmp_path):
    unknowns = gelca.Unknowns("scale", "auto", categories=["fossil"])
    fluxes = {"fossil": flux(2), "fire": flux(1)}
    result = gelca.invert(observed, met, fluxes, unknowns=unknowns, totals="IT", **RUN)
    with pytest.warns(gelca.GelcaWarning, match="not solved for: fire"):
        gelca.export_inversion(gelca.solve(gelca.open_problem(result)), tmp_path)


def test_sites_of_one_town_each_take_their_own_footprints():
    sites = receptors([8.50, 8.54, 8.52], 47.38, [30, 30, 31])
    columns = {f"receptor_{name}": sites[name] for name in ("lon", "lat", "height")} | {"time": sites.time}
    footprints = xr.Dataset({name: ("receptor", column.to_numpy()) for name, column in columns.items()})
    assert _positions(footprints, sites[::-1].assign(height=30)).tolist() == [2, 1, 0]
