"""What the station view says of the hour or the stretch that its map shows, as HTML."""

import numpy as np
import pandas as pd

from ...plots.lines import LINES
from ...plots.style import MODEL_COLOURS, added_axis, category_colours, typeset
from ...station.saved import SavedResult
from ...station.series import Station
from ..controls import length_name
from ..look import bars, numbers_table, text
from ..shared_data import without_folders


def stretch_name(times: np.ndarray) -> str:
    first, last = pd.Timestamp(times[0]), pd.Timestamp(times[-1])
    if times.size == 1:
        return f"{first:%d %b %Y, %H:%M} UTC"
    return f"Mean of {first:%d %b %H:%M} to {last:%d %b %Y %H:%M} UTC"


def scores_card(scores: pd.DataFrame, is_stretch: bool) -> str:
    if not (count := int(scores.n.max())):
        return ""
    rows = {
        LINES[str(model)].removesuffix(" model"): [
            "–" if np.isnan(row[name]) else f"{row[name]:{form}}"
            for name, form in (("correlation", ".2f"), ("bias", "+z.1f"), ("rms", ".1f"))
        ]
        for model, row in scores[::-1].iterrows()
    }
    title = "Against 1 observation" if count == 1 else f"Against {count} observations"
    if is_stretch:
        title += " in the stretch"
    return f'<div class="station-scores">{numbers_table(title, ["r", "Bias", "RMS"], rows)}</div>'


def _against_observations(station: Station, numbers: np.ndarray, resolution: str) -> str:
    """Return the observed mean. Unless that is of the headline's own times, the model's at its times too."""
    pairs = station.pairs(numbers)
    if pairs.empty:
        return ""
    observed = pairs.observed.mean()
    if len(pairs) == numbers.size == pairs["count"].sum():
        return f" Observed: {observed:.1f}."
    when = "In the period of the observation" if len(pairs) == 1 else f"At the {len(pairs)} observations"
    return f" {when}: {pairs[resolution].mean():.1f} modelled, {observed:.1f} observed."


def saved_settings(saved: SavedResult) -> str:
    """Return the settings of a saved result, which stand in place of the controls."""
    attrs = saved.result.attrs
    settings = {
        "meteorology": attrs.get("met"),
        "fluxes": None if saved.is_footprints else attrs.get("fluxes"),
        "traced back": length_name(attrs["days"]) if "days" in attrs else None,
        "particles": attrs.get("particles"),
        "background": None if saved.is_footprints else attrs.get("background"),
    }
    listed = " · ".join(f"{name} {value}" for name, value in settings.items() if value is not None)
    return text(f"{saved.label} was made with: {without_folders(listed)}", "muted")


def values_card(station: Station, numbers: np.ndarray, resolution: str) -> tuple[str, str]:
    """A headline, and the bars by category: means over some receptors."""
    series, values = station.series, station.values
    units, row = typeset(values.units), station.models.index(resolution)
    background = series.background.values[numbers].mean()
    note = f" modelled at {LINES[resolution]}, on a background of {background:.1f}."
    note += _against_observations(station, numbers, resolution)
    headline = text(f"{values.values[row, numbers].mean():.1f} {units}", "figure") + text(note, "muted")
    parts = pd.Series(series.enhancement.values[row, numbers].mean(axis=0), series.category.values)
    axis = added_axis(series.attrs["gas"], values.units)
    return headline, bars(axis, parts, category_colours(list(parts.index)))


def sources_card(largest: pd.DataFrame, units: str) -> str:
    colours = [MODEL_COLOURS["grid"]] * len(largest)
    return f'<div class="largest">{bars(f"Largest sources ({typeset(units)})", largest.added, colours)}</div>'
