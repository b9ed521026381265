"""Weather, fluxes and receptors simple enough to have answers in closed form."""

import numpy as np
import pandas as pd
import xarray as xr

RADIUS, GRAVITY, AIR = 6.371e6, 9.80665, 0.028965
TEMPERATURE, PRESSURE = 280.0, 1e5
SCALE_HEIGHT = 287.05 * TEMPERATURE / GRAVITY
START = pd.Timestamp("2020-01-01")


def day(number):
    return START + pd.Timedelta(days=number)


def depth_holding(air_mass):
    """The depth of a layer with so many kg of air per m², in this isothermal atmosphere."""
    return -SCALE_HEIGHT * np.log(1 - air_mass * GRAVITY / PRESSURE)


def weather(u=0.0, v=0.0, depth=1000.0, ustar=0.4, heat=150.0, days=3, lon=None, lat=None, every="12h"):
    """Flat and isothermal. Each value is a number, or a function of longitude and latitude in radians."""
    lon = np.arange(0, 360, 5.0) if lon is None else lon
    lat = np.arange(-90, 90.1, 5.0) if lat is None else lat
    time, level = pd.date_range(START, day(days), freq=every), [1000.0, 850, 700, 500, 200]
    x, y = np.meshgrid(np.radians(lon), np.radians(lat))

    def variable(value, units, aloft=False):
        shape = (time.size, *[len(level)] * aloft, *x.shape)
        values = np.broadcast_to(value(x, y) if callable(value) else value, shape).astype("f4")
        return ("time", *["level"] * aloft, "lat", "lon"), values, {"units": units}

    return xr.Dataset(
        {
            "u": variable(u, "m s-1", aloft=True),
            "v": variable(v, "m s-1", aloft=True),
            "w": variable(0, "Pa s-1", aloft=True),
            "t": variable(TEMPERATURE, "K", aloft=True),
            "sp": variable(PRESSURE, "Pa"),
            "blh": variable(depth, "m"),
            "zust": variable(ustar, "m s-1"),
            "shf": variable(heat, "W m-2"),
        },
        {"time": time, "level": ("level", level, {"units": "hPa"}), "lat": lat, "lon": lon},
    )


def rotation(speed, tilt):
    """The u and v of a solid body that turns about an axis `tilt` degrees from the Earth's."""
    a = np.radians(tilt)
    return {
        "u": lambda x, y: speed * (np.cos(y) * np.cos(a) + np.sin(y) * np.cos(x) * np.sin(a)),
        "v": lambda x, y: -speed * np.sin(x) * np.sin(a),
    }


def flux(values=1.0, times=None, units="umol m-2 s-1", lon=None, lat=None, name="flux"):
    lon = np.arange(-175, 180, 10.0) if lon is None else lon
    lat = np.arange(-85, 90, 10.0) if lat is None else lat
    coords = ({} if times is None else {"time": pd.DatetimeIndex(times)}) | {"lat": lat, "lon": lon}
    values = np.asarray(values, float)
    values = values[:, None, None] if values.ndim == 1 else values
    values = np.broadcast_to(values, [len(axis) for axis in coords.values()]).copy()
    return xr.Dataset({name: (tuple(coords), values, {"units": units})}, coords)


def receptors(lon=10.0, lat=45.0, height=100.0, time=None, **more):
    lon, lat, height = np.broadcast_arrays(np.atleast_1d(lon), lat, height)
    return pd.DataFrame(
        {"lon": lon, "lat": lat, "height": height, "time": day(2) if time is None else time, **more}
    )


def unit_vectors(lon, lat):
    x, y = np.radians(np.asarray(lon, float)), np.radians(np.asarray(lat, float))
    return np.stack([np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)], axis=-1)


def cell_areas(lon_step, lat_edges):
    return RADIUS**2 * np.radians(lon_step) * np.diff(np.sin(np.radians(lat_edges)))[:, None]
