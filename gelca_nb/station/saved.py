"""A station's series from a saved run, or from saved footprints of any length."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import GelcaError, note
from ..files.handles import closing_files
from ..fluxes import Fluxes
from ..footprint.entries import EntryIndex
from ..footprint.entry_fluxes import require_layers
from ..footprint.stored import own_settings, receptor_table, stored_receptors
from ..met import Met
from ..results.inlets import series_names
from ..results.opening import with_receptor_axis
from ..results.schema import (
    Kind,
    as_kind,
    is_ours,
    kind_of,
    mark_synthetic,
    require_known_format,
)
from ..storage.memory import Memory
from ..transport.background_field import BackgroundField
from ..transport.config import RunConfig
from ..transport.lagrangian.particles import ParticleRun
from ..transport.plan import plan_coupling
from ..transport.releases import Releases
from ..transport.rough import some_of
from ..utils.clock import Progress
from .growing import GrowingSeries, TracedHours
from .pairing import Pairing, pair_observations
from .run import averaged_by_hour, observed_period, run_hours
from .series import Station
from .sources import Origins

_ROUGH_RECEPTORS = 32
_MOST_IN_A_MEAN = 200  # receptors
_MOST_RUN_AGAIN = 48  # receptors, of a run that holds no footprints
_MOST_PARTICLES = 1000
_ENTRIES_AT_A_TIME = 500_000
_MOST_TOGETHER = 240  # receptors
_MARGIN = pd.Timedelta(minutes=30)  # around a series, for observations that may pair with its ends
_MOST_DOTS_FOR_A_VALUE = 6


def _by_receptor(result: xr.Dataset) -> xr.Dataset:
    """Return any result along `receptor`. Of a comparison of lengths, it is the shortest."""
    if "days" in result.dims:
        result = result.isel(days=0, drop=True).assign_attrs(days=float(result.days[0]))
    if {"site", "time"} <= set(result.dims):
        result = result.drop_dims(["lat", "lon"], errors="ignore")
        result = result.stack(receptor=("site", "time")).reset_index("receptor")
    return with_receptor_axis(result)


class SavedResult:
    """What `footprints`, `simulate`, `evaluate` or an experiment gave. It is read only as it is needed."""

    def __init__(self, result: xr.Dataset, label: str, path: Path | None = None) -> None:
        self.label = label
        self.path = path  # unless it came in memory
        if kind_of(result) is Kind.INVERSION:
            raise GelcaError(f"{label} is an inversion. Open it in the view Inversion.")
        self.is_footprints = kind_of(result) is Kind.FOOTPRINTS
        gas = result.attrs.get("gas", "co2")
        needed = ["receptor_number"] if self.is_footprints else [gas, "enhancement", "background"]
        needed += ["site", "time", "receptor_lon", "receptor_lat", "receptor_height"]
        has_models = "model" in result.dims or "resolution" in result.attrs
        if not is_ours(result.attrs) or not has_models or set(needed) - set(result.variables):
            raise GelcaError(f"{label} is neither a run nor whole footprints of gelca-nb's.")
        require_known_format(result, label)
        result = _by_receptor(result)
        self.result = result
        if "model" in result.dims:
            self.models = result.model.values.tolist()
        else:
            self.models = [result.attrs["resolution"]]
            if self.is_footprints and self.models == ["1km"]:
                self.models.insert(0, "1deg")
            if "eulerian" in result:
                self.models.insert(0, "grid")
        table = pd.DataFrame({name: result[f"receptor_{name}"].values for name in ("lon", "lat", "height")})
        self._names = pd.Series(series_names(result)).astype(str)
        longest_first = self._names.value_counts().index
        self.sites = table.groupby(self._names).first().loc[longest_first].rename_axis("site").reset_index()

    def _of_site(
        self, name: str, observations: pd.DataFrame | None, gas: str
    ) -> tuple[xr.Dataset, Pairing | None]:
        """Return one site's part in order of time, with `observed`; and how those were paired with it."""
        numbers = np.flatnonzero(self._names == name)
        one = self.result.isel(receptor=numbers[np.argsort(self.result.time.values[numbers], kind="stable")])
        one = one.assign_coords(series=("receptor", np.full(numbers.size, name, object)))
        if observations is not None and observations.gas.iloc[0] != gas:
            note(f"The observations are of another gas than {self.label}, and are not shown.")
            observations = None
        if observations is None:
            if "observed" not in one:
                one = one.assign(observed=("receptor", np.full(numbers.size, np.nan)))
            return one, None
        pairing = self._paired(one, observations)
        one = one.assign(observed=("receptor", pairing.observed))
        if observations.attrs.get("synthetic"):
            mark_synthetic(one)
        return one, pairing

    def _paired(self, one: xr.Dataset, observations: pd.DataFrame) -> Pairing:
        times = pd.DatetimeIndex(one.time.values)
        hours = one.release_hours.values if "release_hours" in one.coords else np.zeros(times.size)
        first = times[0] - _MARGIN
        last = times[-1] + pd.Timedelta(hours=hours[-1]) + _MARGIN
        ends = observations.time + pd.to_timedelta(observations.release_hours, "h")
        table = observations[(ends > first) & (observations.time <= last)]
        if len(table) > _MOST_DOTS_FOR_A_VALUE * times.size:
            table = averaged_by_hour(table)
        pairing = pair_observations(times.values, hours, table)
        if table.empty:
            note(f"No observation lies in the period of {self.label}. {observed_period(observations)}")
        elif pairing.unpaired:
            note(
                f"{pairing.unpaired} of {len(table)} observations are drawn but not scored, since "
                f"{self.label} has no values for their times."
            )
        return pairing

    @property
    def period(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        times = pd.DatetimeIndex(self.result.time.values)
        return times.min(), times.max()

    def is_on(self, met: Met) -> bool:
        attrs = self.result.attrs
        return bool(attrs["met"] == met.name and attrs.get("met_fingerprint") in (None, met.fingerprint))

    def is_of(self, fluxes: Fluxes) -> bool:
        return bool(self.result.attrs["fluxes"] == fluxes.name)

    def run_at(
        self,
        name: str,
        observations: pd.DataFrame | None,
        find_data: Callable[[], tuple[Met, Fluxes] | None],
        memory: Memory,
    ) -> Station:
        """Return one site's series. A run holds no footprints, so they are made again on demand.

        `find_data` gives the run's own meteorology and fluxes, if they can be had.
        """
        attrs = self.result.attrs
        gas = attrs.get("gas", "co2")
        one, pairing = self._of_site(name, observations, gas)
        series = one[[gas, "enhancement", "background", "observed"]].load()
        if "model" not in series.dims:
            models = {attrs["resolution"]: series[[gas, "enhancement"]]}
            if "eulerian" in one:
                models = {
                    "grid": (np.nan * series[[gas, "enhancement"]]).assign({gas: one.eulerian})
                } | models
            series = series.assign(
                xr.concat(list(models.values()), pd.Index(list(models), object, name="model"))
            )
        series = series.transpose("model", "receptor", "category").assign_attrs(gas=gas)
        series["particle_count"] = ("receptor", np.full(series.sizes["receptor"], attrs["particles"]))
        series[gas].attrs = one[gas].attrs
        series.observed.attrs["units"] = one[gas].units

        def read(numbers: np.ndarray, progress: Progress) -> list[dict[str, Origins]]:
            data = find_data()
            if data is None:
                raise GelcaError(
                    f"{self.label} holds no footprints. To make them again, the catalogue must have its "
                    f"meteorology ({attrs['met']}) and its fluxes ({attrs['fluxes']})."
                )
            if "region" in attrs or "column" in series.coords:
                raise GelcaError(f"{self.label} holds no footprints, and has settings that the view lacks.")
            met, fluxes = data
            settings = own_settings(series.assign_attrs(resolution="1km"))
            settings["particles"] = min(settings["particles"], _MOST_PARTICLES)
            config = RunConfig(**settings, climatology=attrs.get("climatology") == "true", threads=1)
            run = ParticleRun.checked(met, receptor_table(series.isel(receptor=numbers)), config)
            return run_hours(run, fluxes, memory, progress).sources

        return Station(series, read, _MOST_RUN_AGAIN, pairing)

    @cached_property
    def _index(self) -> EntryIndex:
        return EntryIndex(self.result)

    def footprint_steps(
        self,
        name: str,
        observations: pd.DataFrame | None,
        fluxes: Fluxes,
        background: float | BackgroundField,
        climatology: bool,
        progress: Progress,
    ) -> Iterator[Station]:
        """Yield footprint × flux on a background: at receptors spread over the period first, then at all."""
        one, pairing = self._of_site(name, observations, fluxes.gas.name)
        require_layers(one, fluxes.has_stacks)
        count = one.sizes["receptor"]
        config = RunConfig(**own_settings(one), background=background, climatology=climatology, threads=1)
        frame = as_kind(one[["observed"]].load(), Kind.STATION)
        for attribute in ("resolution", "recipe"):  # which are the footprints'
            frame.attrs.pop(attribute, None)
        series = GrowingSeries(frame, fluxes, self.models)
        entries_of_each = max(one.sizes["entry"], 1) / self.result.sizes["receptor"]
        together = int(np.clip(_ENTRIES_AT_A_TIME / entries_of_each, 1, _MOST_TOGETHER))

        def pieces(numbers: np.ndarray) -> list[np.ndarray]:
            return np.split(numbers, range(together, numbers.size, together))

        def traced(numbers: np.ndarray) -> TracedHours:
            return TracedHours.of(self._index.load(one.isel(receptor=numbers)), fluxes, climatology)

        def read(numbers: np.ndarray, progress: Progress) -> list[dict[str, Origins]]:
            found: list[dict[str, Origins]] = []
            for piece in pieces(numbers):
                progress("reading footprints", len(found) / numbers.size)
                found += traced(piece).sources
            return found

        steps = pieces(np.arange(count))
        if len(steps) > 1:
            steps.insert(0, some_of(count, _ROUGH_RECEPTORS))
        for numbers in steps:
            progress("reading footprints", numbers[0] / count)
            with closing_files():  # which frees the chunks that the library keeps
                hours = traced(numbers)
                plan = plan_coupling(Releases(None, stored_receptors(hours.ends), config), fluxes)
                series.add(numbers, hours.coupled(plan, progress))
            yield Station(series.dataset(), read, _MOST_IN_A_MEAN, pairing)
