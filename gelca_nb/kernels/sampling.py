"""Finding the weather at the particles, in the finest region that holds each."""

import numpy as np

from . import layout
from .compiler import f32, i32, inner_kernel, u64
from .elementary import HALF, ONE, TWO, ZERO, clip
from .layout import BLOCK, Block, Geometry, Weather, Work, node_fraction
from .vectors import blend

_EDGE_TOLERANCE = f32(1e-3)  # cells; a receptor on the very edge of the weather is inside


@inner_kernel
def _from_central_meridian(lon: float, grid: Geometry) -> float:
    return np.radians((lon - grid.central_lon + 180.0) % 360.0 - 180.0)


@inner_kernel
def _project(work: Work, grid: Geometry) -> None:
    """The conformal map of `met.projection`, from the grid's first point."""
    for p in range(BLOCK):
        x = _from_central_meridian(work.lon[p], grid)
        y = np.arcsinh(np.float64(work.sin_lat[p]) / work.cos_lat[p])
        if grid.cone != 0:
            radius = np.exp(-grid.cone * y) / grid.cone
            x, y = radius * np.sin(grid.cone * x), 1 / grid.cone - radius * np.cos(grid.cone * x)
        work.grid_x[p], work.grid_y[p] = grid.map_scale * x - grid.west, grid.map_scale * y - grid.south


@inner_kernel
def _turn_winds(work: Work, grid: Geometry) -> None:
    """From along the map's axes to east and north."""
    for p in range(BLOCK):
        if work.inside[p]:
            angle = grid.cone * _from_central_meridian(work.lon[p], grid)
            cosine, sine, x, y = np.cos(angle), np.sin(angle), work.east_wind[p], work.north_wind[p]
            work.east_wind[p], work.north_wind[p] = cosine * x + sine * y, cosine * y - sine * x


@inner_kernel
def _locate(block: Block, work: Work, grid: Geometry, shape: tuple[int, ...]) -> None:
    """Place each midpoint among the weather's nodes."""
    last_row, last_column, last_node = f32(shape[0] - 1), f32(shape[1] - 1), f32(shape[2] - 1)
    if grid.map_scale > 0:
        _project(work, grid)
    else:
        middle = HALF * last_column * grid.lon_step
        for p in range(BLOCK):
            east = work.lon[p] - grid.west
            work.grid_x[p] = east - f32(360) * np.floor((east - middle) * f32(1 / 360) + HALF)
            work.grid_y[p] = work.lat[p] - grid.south
    for p in range(BLOCK):
        column = work.grid_x[p] * (ONE / grid.lon_step)
        inner = (work.grid_y[p] - grid.south_step) * (ONE / grid.lat_step)
        row = ONE + clip(inner, ZERO, last_row - TWO)
        row += min(inner, ZERO) * (grid.lat_step / grid.south_step)
        row += max(inner - last_row + TWO, ZERO) * (grid.lat_step / grid.north_step)

        along = (column >= grid.first_column - _EDGE_TOLERANCE) & (
            column <= grid.last_column + _EDGE_TOLERANCE
        )
        across = (row >= grid.first_row - _EDGE_TOLERANCE) & (row <= grid.last_row + _EDGE_TOLERANCE)
        work.inside[p] = across & (along | grid.periodic)

        node = node_fraction(block.level[p]) * last_node
        west = clip(np.floor(column), ZERO, last_column - ONE)
        south = clip(np.floor(row), ZERO, last_row - ONE)
        below = clip(np.floor(node), ZERO, last_node - ONE)
        work.column[p], work.row[p], work.node[p] = i32(west), i32(south), i32(below)
        work.eastness[p] = clip(column - west, ZERO, ONE)
        work.northness[p] = clip(row - south, ZERO, ONE)
        work.upness[p] = node - below


@inner_kernel
def _stop_outside(block: Block, work: Work, begin: float) -> None:
    """For good. They still get the weather of the edge, so that no later pass meets stale values."""
    for p in range(BLOCK):
        leaves = (work.inside[p] == 0) & (work.dt[p] > ZERO)
        block.stop[p] = max(begin, block.start[p]) if leaves else block.stop[p]
        work.dt[p] = ZERO if leaves else work.dt[p]
        work.inside[p] = 1


@inner_kernel
def _interpolate(work: Work, weather: Weather, lateness: float) -> None:
    """Linear in both horizontal axes, node and time: sixteen vector loads for each particle."""
    columns, nodes = u64(weather.aloft_before.shape[1]), u64(weather.aloft_before.shape[2])
    per_node, per_surface = u64(layout.ALOFT_QUANTITIES), u64(layout.SURFACE_QUANTITIES)
    for p in range(BLOCK):
        if not work.inside[p]:
            continue
        east, north, up = work.eastness[p], work.northness[p], work.upness[p]
        weights = ((ONE - east) * (ONE - north), east * (ONE - north), (ONE - east) * north, east * north)
        corner = u64(work.row[p]) * columns + u64(work.column[p])

        first, step = (corner * nodes + u64(work.node[p])) * per_node, nodes * per_node
        offsets = (first, first + step, first + columns * step, first + columns * step + step)
        pair = blend(weather.aloft_before, weather.aloft_after, lateness, offsets, weights)
        work.east_wind[p] = pair[0] + up * (pair[4] - pair[0])
        work.north_wind[p] = pair[1] + up * (pair[5] - pair[1])
        work.level_rate[p] = pair[2] + up * (pair[6] - pair[2])
        work.scale_height[p] = pair[3] + up * (pair[7] - pair[3])

        first, step = corner * per_surface, per_surface
        offsets = (first, first + step, first + columns * step, first + columns * step + step)
        surface = blend(weather.surface_before, weather.surface_after, lateness, offsets, weights)
        work.mixed_level[p] = surface[layout.MIXED_LEVEL]
        work.friction_velocity[p] = surface[layout.FRICTION_VELOCITY]
        work.buoyancy_flux[p] = surface[layout.BUOYANCY_FLUX]
        work.mixed_scale_height[p] = surface[layout.MIXED_SCALE_HEIGHT]
        work.surface_pressure[p] = surface[layout.SURFACE_PRESSURE]


@inner_kernel
def sample_weather(block: Block, work: Work, regions: tuple[Weather, ...], time: float, begin: float) -> None:
    """`regions` are the outer weather and then its nests, each of which overrules those before it."""
    for n in range(len(regions)):
        weather = regions[n]
        _locate(block, work, weather.grid, weather.aloft_before.shape)
        if n == 0:
            _stop_outside(block, work, begin)
        _interpolate(
            work, weather, f32((time - weather.time_before) / (weather.time_after - weather.time_before))
        )
        if weather.grid.cone != 0:
            _turn_winds(work, weather.grid)
