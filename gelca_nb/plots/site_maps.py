"""Where a result's sites are, as a panel of a figure."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ..constants import EARTH_RADIUS
from ..files.gridded.field import near_longitude
from ..fluxes.builtin_fossil import MOSCOW_PLANTS
from .scene import Places, Scene
from .style import colour_of
from .viewport import Viewport, projection_for

MapPanel = tuple[Viewport, Scene, str]  # with its caption

KM_PER_DEGREE = np.radians(EARTH_RADIUS) / 1e3
_MOST_NAMES, _MOST_SITES, _MOST_DOTS = 24, 500, 5000
_AROUND_ONE_SITE_KM, _AROUND_SEVERAL_KM = 500, 60
_NEAR_MOSCOW_DEGREES = 4


def view_around(
    lon: np.ndarray, lat: np.ndarray, size: tuple[int, int], least_km: float, room: float = 1.25
) -> Viewport:
    """Shows all the places, and at least `least_km` from south to north about the first."""
    known = np.isfinite(lon) & np.isfinite(lat)
    lon, lat = lon[known], lat[known]
    is_polar = lat.size and projection_for(lat[0]) != "Mercator" and (lat * np.sign(lat[0])).min() > 20
    is_wide = not lon.size or np.ptp(near_longitude(lon, lon[0])) > 200 or np.abs(lat).max() > 84
    if is_wide and not is_polar:
        corners = np.array([0, -179.9, 179.9]), np.array([0, -90, 90])
        return Viewport.around(*corners, "Plate carrée", (size[0], size[0] // 2))
    ends = lat[0] + np.array([-0.5, 0.5]) * least_km / KM_PER_DEGREE / room
    beyond_pole = np.abs(ends) > 90
    lon = np.append(lon, lon[0] + 180 * beyond_pole)
    lat = np.append(lat, np.where(beyond_pole, np.sign(ends) * 180 - ends, ends))
    return Viewport.around(lon, lat, projection_for(lat[0]) if is_polar else "Mercator", size, room)


def sites_of(result: xr.Dataset, colours: Sequence[str] = ()) -> Places:
    """Each named site at its first place. Names that would crowd the map are left out."""
    if not {"receptor_lon", "receptor_lat"} <= set(result.coords):
        return Places()
    columns = (result.receptor_lon, result.receptor_lat, result.coords.get("site", xr.DataArray("")))
    without_coords = [xr.DataArray(column.variable.to_base_variable()) for column in columns]  # they are slow
    lon, lat, names = (column.values.ravel() for column in xr.broadcast(*without_coords))
    table = pd.DataFrame({"lon": lon, "lat": lat, "name": names}).dropna(subset=["lon", "lat"])
    table = table.drop_duplicates("name" if "site" in result.coords else None)
    table = table.iloc[:: len(table) // _MOST_SITES + 1]
    shown = [str(name) if len(table) <= _MOST_NAMES else "" for name in table["name"]]
    colours = list(colours[: len(table)]) or [colour_of(1)] * len(table)
    return Places(table.lon.to_numpy(), table.lat.to_numpy(), shown, colours)


def site_panel(result: xr.Dataset, size: tuple[int, int] = (480, 480)) -> MapPanel | None:
    """None if the result does not say where its sites are. A platform that moves also leaves dots."""
    if not (sites := sites_of(result)).lon.size:
        return None
    lon, lat = (axis.values.ravel() for axis in xr.broadcast(result.receptor_lon, result.receptor_lat))
    places = pd.DataFrame({"lon": lon, "lat": lat}).dropna().round(2).drop_duplicates()
    track = places.iloc[:: len(places) // _MOST_DOTS + 1] if len(places) > sites.lon.size else places[:0]
    least_km = _AROUND_ONE_SITE_KM if len(places) == 1 else _AROUND_SEVERAL_KM
    view = view_around(np.append(sites.lon, track.lon), np.append(sites.lat, track.lat), size, least_km, 1.5)
    scene = Scene(receptors=sites, particles=Places(track.lon.to_numpy(), track.lat.to_numpy()))
    return view, scene, "The places sampled" if len(track) else "The site" + "s" * (sites.lon.size > 1)


def moscow_panel(result: xr.Dataset) -> MapPanel:
    """The sites in the colours of their lines, with the power plants if those are near."""
    sites = sites_of(result, [colour_of(n) for n in range(result.sizes["site"])])
    plants = Places(MOSCOW_PLANTS.lon.to_numpy(), MOSCOW_PLANTS.lat.to_numpy())
    if np.hypot(sites.lon - plants.lon[0], sites.lat - plants.lat[0]).min() > _NEAR_MOSCOW_DEGREES:
        plants = Places()
    view = view_around(
        np.append(sites.lon, plants.lon), np.append(sites.lat, plants.lat), (600, 620), 60, 1.4
    )
    caption = "The sites" + ", and Moscow's largest power plants (△)" * bool(plants.lon.size)
    return view, Scene(receptors=sites, plants=plants), caption
