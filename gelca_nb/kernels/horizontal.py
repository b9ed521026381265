"""Finding the weather at the particles, and moving them over the sphere."""

import numpy as np

from ..constants import EARTH_RADIUS
from . import hanna, layout
from .compiler import f32, i32, kernel, u32, u64
from .elementary import HALF, ONE, TINY, TWO, ZERO, arctan2, clip
from .langevin import markov_step, refresh
from .layout import BLOCK, Block, Geometry, Physics, Weather, Work, node_fraction
from .noise import random_bits, two_kicks
from .vectors import blend

_DEGREES = f32(180 / np.pi)
_EDGE_TOLERANCE = f32(1e-3)  # cells; a receptor on the very edge of the weather is inside


@kernel
def find_midpoints(block: Block, work: Work, begin: float, end: float) -> None:
    """Predict the middle of the step from the last wind: second order for one interpolation."""
    for p in range(BLOCK):
        dt = max(min(end, block.stop[p]) - max(begin, block.start[p]), ZERO)
        x = block.x[p] + HALF * dt * block.wind_x[p]
        y = block.y[p] + HALF * dt * block.wind_y[p]
        z = block.z[p] + HALF * dt * block.wind_z[p]
        x = x if abs(x) + abs(y) > f32(1e-9) else f32(1e-9)  # east is undefined on the pole itself
        axis_distance = np.sqrt(x * x + y * y)
        work.dt[p] = dt
        work.cos_lon[p], work.sin_lon[p] = x / axis_distance, y / axis_distance
        work.cos_lat[p], work.sin_lat[p] = axis_distance, z
    for p in range(BLOCK):
        work.lon[p] = _DEGREES * arctan2(work.sin_lon[p], work.cos_lon[p])
        work.lat[p] = _DEGREES * arctan2(work.sin_lat[p], work.cos_lat[p])


@kernel
def locate(block: Block, work: Work, grid: Geometry, shape: tuple[int, ...], begin: float) -> None:
    """Place each midpoint among the weather's nodes. A particle off the grid stops for good."""
    last_row, last_column, last_node = f32(shape[0] - 1), f32(shape[1] - 1), f32(shape[2] - 1)
    middle = HALF * last_column * grid.lon_step
    for p in range(BLOCK):
        east = work.lon[p] - grid.west
        east -= f32(360) * np.floor((east - middle) * f32(1 / 360) + HALF)
        column = east * (ONE / grid.lon_step)
        inner = (work.lat[p] - grid.south - grid.south_step) * (ONE / grid.lat_step)
        row = ONE + clip(inner, ZERO, last_row - TWO)
        row += min(inner, ZERO) * (grid.lat_step / grid.south_step)
        row += max(inner - last_row + TWO, ZERO) * (grid.lat_step / grid.north_step)

        off_lon = (column < -_EDGE_TOLERANCE) | (column > last_column + _EDGE_TOLERANCE)
        off_lat = (row < -_EDGE_TOLERANCE) | (row > last_row + _EDGE_TOLERANCE)
        leaves = (off_lat | (off_lon & (not grid.periodic))) & (work.dt[p] > ZERO)
        block.stop[p] = max(begin, block.start[p]) if leaves else block.stop[p]
        work.dt[p] = ZERO if leaves else work.dt[p]

        node = node_fraction(block.level[p]) * last_node
        west = clip(np.floor(column), ZERO, last_column - ONE)
        south = clip(np.floor(row), ZERO, last_row - ONE)
        below = clip(np.floor(node), ZERO, last_node - ONE)
        work.column[p], work.row[p], work.node[p] = i32(west), i32(south), i32(below)
        work.eastness[p] = clip(column - west, ZERO, ONE)
        work.northness[p] = clip(row - south, ZERO, ONE)
        work.upness[p] = node - below


@kernel
def interpolate(work: Work, weather: Weather, lateness: float) -> None:
    """Linear in longitude, latitude, node and time: sixteen vector loads for each particle."""
    columns, nodes = u64(weather.aloft_before.shape[1]), u64(weather.aloft_before.shape[2])
    per_node, per_surface = u64(layout.ALOFT_QUANTITIES), u64(layout.SURFACE_QUANTITIES)
    for p in range(BLOCK):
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


@kernel
def stir_horizontally(block: Block, work: Work, physics: Physics, dt: float, draw: int) -> None:
    """The unresolved wind: turbulence in the mixed layer, diffusion above it, meander everywhere."""
    for p in range(BLOCK):
        work.sigma_along[p], work.sigma_across[p], work.time_along[p], work.time_across[p] = hanna.horizontal(
            work.height[p], work.mixing_height[p], work.friction_velocity[p], work.stability[p]
        )
    (low, high), (short, long) = physics.horizontal_sigma, physics.horizontal_time
    for p in range(BLOCK):
        along_kick, across_kick = two_kicks(random_bits(block.key[p], draw))
        along_memory, along_share = markov_step(work.dt[p] / clip(work.time_along[p], short, long))
        across_memory, across_share = markov_step(work.dt[p] / clip(work.time_across[p], short, long))
        block.gust_along[p] = refresh(block.gust_along[p], along_memory, along_kick)
        block.gust_across[p] = refresh(block.gust_across[p], across_memory, across_kick)
        along = block.gust_along[p] * clip(work.sigma_along[p], low, high) * np.sqrt(along_share)
        across = block.gust_across[p] * clip(work.sigma_across[p], low, high) * np.sqrt(across_share)
        free = np.sqrt(TWO * physics.free_horizontal_diffusivity / max(work.dt[p], ONE))
        mixed = block.level[p] <= work.mixed_level[p]
        work.east_gust[p] = along if mixed else free * along_kick
        work.north_gust[p] = across if mixed else free * across_kick

    memory, share = markov_step(f32(dt) / physics.meander_time)
    meander = physics.meander_sigma * np.sqrt(share)
    for p in range(BLOCK):
        east, north = work.east_wind[p] + f32(1e-6), work.north_wind[p]  # a calm needs a direction too
        per_speed = ONE / np.sqrt(east * east + north * north + TINY)
        along, across = work.east_gust[p] * per_speed, work.north_gust[p] * per_speed
        east_kick, north_kick = two_kicks(random_bits(block.key[p], u32(draw + 1)))
        block.meander_east[p] = refresh(block.meander_east[p], memory, east_kick)
        block.meander_north[p] = refresh(block.meander_north[p], memory, north_kick)
        work.east_gust[p] = along * east - across * north + meander * block.meander_east[p]
        work.north_gust[p] = along * north + across * east + meander * block.meander_north[p]


@kernel
def move(block: Block, work: Work, physics: Physics) -> None:
    per_metre = physics.direction * f32(1 / EARTH_RADIUS)
    for p in range(BLOCK):
        dt, cos_lon, sin_lon = work.dt[p], work.cos_lon[p], work.sin_lon[p]
        cos_lat, sin_lat = work.cos_lat[p], work.sin_lat[p]
        east = per_metre * dt * (work.east_wind[p] + work.east_gust[p])
        north = per_metre * dt * (work.north_wind[p] + work.north_gust[p])
        # Where the step began and how far it goes, in radians from the midpoint, for `visits`.
        outward = block.wind_x[p] * cos_lon + block.wind_y[p] * sin_lon
        work.path_x[p] = HALF * dt * (block.wind_x[p] * sin_lon - block.wind_y[p] * cos_lon)
        work.path_y[p] = HALF * dt * (outward * sin_lat - block.wind_z[p] * cos_lat)
        work.path_dx[p], work.path_dy[p] = east, north

        x = block.x[p] - east * sin_lon - north * sin_lat * cos_lon
        y = block.y[p] + east * cos_lon - north * sin_lat * sin_lon
        z = block.z[p] + north * cos_lat
        shrink = f32(1.5) - HALF * (x * x + y * y + z * z) if dt > ZERO else ONE  # 1/|r| near 1
        block.x[p], block.y[p], block.z[p] = x * shrink, y * shrink, z * shrink
    for p in range(BLOCK):
        east, north = per_metre * work.east_wind[p], per_metre * work.north_wind[p]
        block.wind_x[p] = -east * work.sin_lon[p] - north * work.sin_lat[p] * work.cos_lon[p]
        block.wind_y[p] = east * work.cos_lon[p] - north * work.sin_lat[p] * work.sin_lon[p]
        block.wind_z[p] = north * work.cos_lat[p]
        moved = work.dt[p] > ZERO
        block.scale_height[p] = work.scale_height[p] if moved else block.scale_height[p]
        block.surface_pressure[p] = work.surface_pressure[p] if moved else block.surface_pressure[p]
