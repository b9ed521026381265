"""The particles against closed forms, at the default step."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import erfcx
from synthetic import (
    AIR,
    GRAVITY,
    PRESSURE,
    RADIUS,
    SCALE_HEIGHT,
    day,
    depth_holding,
    flux,
    receptors,
    rotation,
    unit_vectors,
    weather,
)

import gelca_nb as gelca

MEAN_WIND_ONLY = gelca.Physics(turbulence=None, free_troposphere=None, meander=None)
REGIMES = {
    "stable": {"depth": 250, "ustar": 0.25, "heat": -25},
    "neutral": {"depth": 800, "ustar": 0.5, "heat": 0},
    "convective": {"depth": 1500, "ustar": 0.3, "heat": 250},
}


@pytest.mark.parametrize("forward", [False, True])
@pytest.mark.parametrize("tilt", [0, 45, 90])
def test_solid_body_flow_ends_where_the_rotation_does(tilt, forward):
    speed, days = 30.0, 2
    met = weather(**rotation(speed, tilt), days=4, lon=np.arange(0, 360, 2.5), lat=np.arange(-90, 91, 2.5))
    # With a tilt of 90°, the meridians at ±90° lead over the poles.
    sites = receptors([90, -90, 90, -90, -170, 170, 0, 30], [70, 70, -70, -70, 10, -20, 90, -90], 3000)
    paths = gelca.trajectories(met, sites, days, particles=1, forward=forward, physics=MEAN_WIND_ONLY)

    axis = np.array([-np.sin(np.radians(tilt)), 0, np.cos(np.radians(tilt))])
    start = unit_vectors(sites.lon, sites.lat)
    angle = speed * days * 86400 / RADIUS
    expected = Rotation.from_rotvec(axis * angle * (1 if forward else -1)).apply(start)
    error = np.linalg.norm(unit_vectors(paths.lon[:, -1, 0], paths.lat[:, -1, 0]) - expected, axis=1)
    path = angle * np.linalg.norm(np.cross(axis, start), axis=1)
    moving = path > 0.01  # two of the sites may be on the axis
    np.testing.assert_allclose(error[moving] / path[moving], 0, atol=0.005)
    assert (error[~moving] < 1e-4).all()
    np.testing.assert_allclose(paths.height[:, -1], 3000, rtol=1e-3)


@pytest.mark.parametrize("time_scale", [50, 200, 2000])
@pytest.mark.parametrize("seconds", [120, 900, 3600, 6 * 3600])
def test_a_puff_spreads_as_taylor_says(seconds, time_scale):
    turbulence = gelca.UniformTurbulence(horizontal_sigma=1.0, vertical_sigma=0.06, time_scale=time_scale)
    physics = gelca.Physics(turbulence, free_troposphere=None, meander=None)
    ends = gelca.footprints(
        weather(u=5, depth=4000), receptors(0, 0, 2000), seconds / 86400, particles=4000, physics=physics
    )

    taylor = np.sqrt(2 * time_scale * (seconds - time_scale * (1 - np.exp(-seconds / time_scale))))
    spread = [np.radians(ends[name].values.astype(float)).std() * RADIUS for name in ("end_lon", "end_lat")]
    np.testing.assert_allclose(spread, taylor, rtol=0.1)
    np.testing.assert_allclose(ends.end_height.std(), 0.06 * taylor, rtol=0.1)


def test_the_free_troposphere_diffuses_at_its_diffusivities():
    physics = gelca.Physics(meander=None)
    ends = gelca.footprints(weather(depth=500), receptors(0, 0, 4000), 1, particles=4000, physics=physics)
    assert np.radians(ends.end_lat.values).std() * RADIUS == pytest.approx(np.sqrt(2 * 50 * 86400), rel=0.05)
    assert ends.end_height.std() == pytest.approx(np.sqrt(2 * 0.1 * 86400), rel=0.05)


def test_the_meander_spreads_as_taylor_says():
    physics = gelca.Physics(None, None, gelca.Meander(sigma=0.5, time_scale=7200))
    ends = gelca.footprints(weather(), receptors(0, 0), 0.5, particles=4000, physics=physics)
    taylor = 0.5 * np.sqrt(2 * 7200 * (43200 - 7200 * (1 - np.exp(-6))))
    assert np.radians(ends.end_lat.values).std() * RADIUS == pytest.approx(taylor, rel=0.05)


def share_of_each_tenth(heights, depth):
    """Particles in each tenth of the depth, over the share of the layer's air that is there."""
    edges = np.linspace(0, depth, 11)
    air = -np.diff(np.exp(-edges / SCALE_HEIGHT)) / (1 - np.exp(-depth / SCALE_HEIGHT))
    return np.histogram(np.minimum(heights, depth * 0.9999), edges)[0] / heights.size / air


@pytest.mark.parametrize("regime", REGIMES)
def test_a_well_mixed_layer_stays_mixed_for_a_day(regime):
    depth = REGIMES[regime]["depth"]
    air = PRESSURE / GRAVITY * (1 - np.exp(-depth / SCALE_HEIGHT))
    sites = receptors(height=depth_holding(air * (np.arange(100) + 0.5) / 100))
    ends = gelca.footprints(weather(u=5, **REGIMES[regime]), sites, days=1, particles=1024).end_height.values
    assert (ends > 1.002 * depth).mean() < 1e-4
    np.testing.assert_allclose(share_of_each_tenth(ends, depth), 1, atol=0.05)


def test_diffusion_across_the_top_drains_a_mixed_layer_as_a_stirred_reservoir():
    """Into a half space, the share exp(β²) erfc(β) is left, with β = √(K t) / h."""
    layer, diffusivity = REGIMES["convective"], 2.0
    physics = gelca.Physics(free_troposphere=gelca.Diffusion(vertical=diffusivity, across_top=True))
    ends = gelca.footprints(weather(u=5, **layer), receptors(), 1, particles=4000, physics=physics).end_height
    left = erfcx(np.sqrt(diffusivity * 86400) / layer["depth"])
    assert left < 0.8
    assert float((ends <= layer["depth"]).mean()) == pytest.approx(left, abs=0.05)


def test_a_surface_release_fills_a_convective_layer_in_a_few_turnovers():
    layer = REGIMES["convective"]
    turnover = layer["depth"] / np.cbrt(GRAVITY / 280 * layer["heat"] / (1.244 * 1004.6) * layer["depth"])

    def tenths(turnovers):
        days = turnovers * turnover / 86400
        ends = gelca.footprints(weather(u=5, **layer), receptors(height=2), days, particles=60_000).end_height
        return share_of_each_tenth(ends.values, layer["depth"])

    assert tenths(0.3)[0] > 2
    np.testing.assert_allclose(tenths(6), 1, atol=0.1)


@pytest.mark.parametrize("resolution", ["1deg", "1km"])
@pytest.mark.parametrize("surface_layer", [None, "half", 500])
def test_a_uniform_flux_into_a_closed_layer(surface_layer, resolution):
    met, physics = weather(u=5, depth=depth_holding(1150)), gelca.Physics(surface_layer=surface_layer)
    result = gelca.simulate(
        met, flux(1.0), receptors(height=400), 1, resolution, background=0, physics=physics
    )
    assert result.co2.item() == pytest.approx(2.18, rel=0.03)


def test_only_the_default_surface_layer_is_right_under_a_shallow_night():
    met, sites = weather(u=3, depth=depth_holding(150), ustar=0.3, heat=-20), receptors(height=50)
    closed_form = 86400 * AIR / 150
    assert gelca.simulate(met, flux(), sites, 1, background=0).co2.item() == pytest.approx(
        closed_form, rel=0.05
    )
    fixed = gelca.simulate(met, flux(), sites, 1, background=0, physics=gelca.Physics(surface_layer=500))
    assert fixed.co2.item() < 0.3 * closed_form


@pytest.mark.parametrize(("kilometres", "time_step"), [(30, None), (150, None), (30, 60)])
def test_the_plume_of_a_point_source_carries_its_emission(kilometres, time_step):
    wind, air, moles = 8.0, 1150, 5000.0
    lon, lat = 37.6 + 1 / 240, 55.7 + 1 / 240
    source = pd.DataFrame({"lon": [lon], "lat": lat, "emission (mol s-1)": moles})
    across = np.linspace(-0.4, 0.4, 61) * kilometres * 1e3
    sites = receptors(
        lon + np.degrees(kilometres * 1e3 / RADIUS / np.cos(np.radians(lat))),
        lat + np.degrees(across / RADIUS),
        300,
    )
    met, physics = weather(u=wind, depth=depth_holding(air)), gelca.Physics(time_step=time_step)
    co2 = gelca.simulate(met, source, sites, 0.5, "1km", background=0, physics=physics).co2.values

    assert max(co2[0], co2[-1]) < 0.01 * co2.max()
    assert np.trapezoid(co2, across) == pytest.approx(moles * 1e6 * AIR / (wind * air), rel=0.1)


def test_omega_lifts_particles_at_its_own_rate():
    met = weather()
    met["w"] = met.w - 0.1 * (met.level < 1000).astype("f4") * met.level / 500  # d ln p / dt = −2e-6 s-1
    met.w.attrs["units"] = "Pa s-1"
    paths = gelca.trajectories(
        met, receptors(height=3000, time=day(0)), 1, 1, forward=True, physics=MEAN_WIND_ONLY
    )
    assert paths.height[0, -1].item() == pytest.approx(3000 + 2e-6 * 86400 * SCALE_HEIGHT, rel=0.002)


def test_the_sampling_error_is_the_scatter_between_seeds():
    source = pd.DataFrame({"lon": [9.5], "lat": 45.0, "emission (mol s-1)": 5000.0})
    met, fluxes = gelca.open_met(weather(u=8)), gelca.open_fluxes(source)
    runs = [
        gelca.simulate(met, fluxes, receptors(), 0.2, "1km", 500, seed, background=0) for seed in range(60)
    ]
    scatter = np.std([run.co2.item() for run in runs], ddof=1)
    assert np.mean([run.sampling_error.item() for run in runs]) == pytest.approx(scatter, rel=0.25)
