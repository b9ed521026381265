"""What moves the particles besides the mean wind. Each process is a small object; None turns it off."""

import math
import numbers
from dataclasses import dataclass, field
from typing import Any

from ..errors import GelcaError
from ..kernels import layout
from ..kernels.compiler import f32

_UNBOUNDED = 1e9


def require_number(name: str, value: Any, low: float, high: float, whole: bool = False) -> None:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
    if not is_number or not low <= value <= high or (whole and value != int(value)):
        kind = "a whole number" if whole else "a number"
        raise GelcaError(f"{name} must be {kind} from {low:,.10g} to {high:,.10g}, not {value!r}.")


def require_kind(name: str, value: Any, *kinds: type | None) -> None:
    if not any(value is None if kind is None else isinstance(value, kind) for kind in kinds):
        choices = " or ".join("None" if kind is None else f"gelca.{kind.__name__}(...)" for kind in kinds)
        raise GelcaError(f"{name} must be {choices}, not {value!r}.")


@dataclass(frozen=True)
class Hanna:
    """Boundary-layer turbulence from friction velocity, heat flux and mixing height (Hanna 1982)."""

    def bounds(self) -> tuple[tuple[float, float], ...]:
        """On σ and T_L, horizontally and then vertically. The floors on T_L are FLEXPART's."""
        return (0, _UNBOUNDED), (10, _UNBOUNDED), (0, _UNBOUNDED), (30, _UNBOUNDED)


@dataclass(frozen=True)
class UniformTurbulence:
    """The same turbulence throughout the mixed layer, for comparison with theory."""

    horizontal_sigma: float = 1.0  # m s-1
    vertical_sigma: float = 0.5  # m s-1
    time_scale: float = 200.0  # s

    def __post_init__(self) -> None:
        require_number("horizontal_sigma", self.horizontal_sigma, 0, 20)
        require_number("vertical_sigma", self.vertical_sigma, 1e-3, 20)
        require_number("time_scale", self.time_scale, 1, 1e6)

    def bounds(self) -> tuple[tuple[float, float], ...]:
        values = (self.horizontal_sigma, self.time_scale, self.vertical_sigma, self.time_scale)
        return tuple((value, value) for value in values)


@dataclass(frozen=True)
class Diffusion:
    """Diffusivities above the mixed layer, in m² s⁻¹."""

    horizontal: float = 50.0
    vertical: float = 0.1

    def __post_init__(self) -> None:
        require_number("horizontal", self.horizontal, 0, 1e6)
        require_number("vertical", self.vertical, 0, 1e3)


@dataclass(frozen=True)
class Meander:
    """The slow horizontal wind that lies between turbulence and what the weather resolves."""

    sigma: float = 0.7  # m s-1
    time_scale: float = 8000.0  # s

    def __post_init__(self) -> None:
        require_number("sigma", self.sigma, 0, 20)
        require_number("time_scale", self.time_scale, 1, 1e6)


@dataclass(frozen=True)
class Physics:
    """The particles' physics. The papers' GELCA is Physics(surface_layer=500, time_step=60).

    `surface_layer` is h, the depth in metres within which particles feel the surface flux. None takes
    half the mixing height, which is right under a shallow night-time layer too.

    `time_step` fixes the step in seconds, and reads 1-km fluxes at 30″ all the way. None lets both the
    step and the flux cells grow with the plume, which is faster and less noisy.
    """

    turbulence: Hanna | UniformTurbulence | None = field(default_factory=Hanna)
    free_troposphere: Diffusion | None = field(default_factory=Diffusion)
    meander: Meander | None = field(default_factory=Meander)
    surface_layer: float | None = None
    time_step: float | None = None

    def __post_init__(self) -> None:
        require_kind("turbulence", self.turbulence, Hanna, UniformTurbulence, None)
        require_kind("free_troposphere", self.free_troposphere, Diffusion, None)
        require_kind("meander", self.meander, Meander, None)
        if self.surface_layer is not None:
            require_number("surface_layer", self.surface_layer, 1, 5000)
        if self.time_step is not None:
            require_number("time_step", self.time_step, 1, 3600)

    def for_kernels(self, direction: int) -> layout.Physics:
        still = ((0, 0), (1, 1)) * 2
        bounds = [
            (f32(low), f32(high)) for low, high in (self.turbulence.bounds() if self.turbulence else still)
        ]
        free, meander = self.free_troposphere or Diffusion(0, 0), self.meander or Meander(0)
        rule = (0.5, 0) if self.surface_layer is None else (0, self.surface_layer)
        scalars = map(f32, (free.horizontal, free.vertical, meander.sigma, meander.time_scale, *rule))
        return layout.Physics._make((f32(direction), self.turbulence is not None, *bounds, *scalars))
