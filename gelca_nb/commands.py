"""What each subcommand does. They call the functions that a notebook would."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from . import (
    enhancement,
    evaluate,
    footprints,
    moscow_test,
    open_met,
    read_observations,
    read_receptors,
    save,
    score_table,
    simulate,
)
from .catalog import SECTIONS, load_catalog
from .clock import Progress, parse_time
from .data_commands import download
from .downloads import plan_fetch
from .errors import GelcaError
from .experiments.comparison import MODELS, START
from .experiments.evaluation import Scoring, papers_table
from .files.rows import csv_bytes
from .files.sources import existing_file, find_files
from .lab import open_lab
from .observations.read import within
from .storage import require_writable, write_bytes
from .transport.grid import Grid
from .transport.physics import Physics
from .transport.results import is_result_file, is_synthetic

_ROWS_SHOWN = 12
_INPUT_OPTIONS = (
    "receptors",
    "observations",
    "footprints",
    "catalog",
    "met",
    "fluxes",
    "background",
    "initial",
    "grid_met",
    "grid_fluxes",
)
_REAL_START, _REAL_DATA = "2020-01-20", ("era5", "odiac-1km")
_FIRST_RUN = "The first run also compiles the model and prepares its maps, which takes about a minute."


def _flux_sources(texts: Sequence[str]) -> list[Any]:
    """[CATEGORY=]SOURCE, as `open_fluxes` takes it. A category given twice joins its sources."""
    plain: list[Any] = []
    named: dict[str, list[str]] = {}
    for text in texts:
        category, equals, source = text.partition("=")
        if equals and category and Path(category).name == category and not Path(text).exists():
            named.setdefault(category, []).append(source)
        else:
            plain.append(text)
    return [*plain, named]


def demo(options: argparse.Namespace, progress: Progress) -> None:
    from .plots.figures import moscow_figure, save_figure

    data, picture = options.out / "moscow.nc", options.out / "moscow.png"
    require_writable(data)
    inputs = "ERA5 and ODIAC" if options.real else "synthetic weather and fluxes"
    print(f"The Moscow test: three sites 50 km apart, hourly for five days, on {inputs}.")
    start = pd.Timestamp(
        parse_time(options.start or (_REAL_START if options.real else START), "--start"), unit="s"
    )
    if options.real:
        period = start - pd.Timedelta(days=2), start + pd.Timedelta(days=5)
        plans = [plan for name in _REAL_DATA for plan in plan_fetch(name, *period, catalog=options.catalog)]
        download(plans, options.yes, progress)
    print(_FIRST_RUN, flush=True)
    met, fluxes = _REAL_DATA if options.real else ("builtin", "builtin")
    result = moscow_test(met, fluxes, start, catalog=options.catalog, progress=progress)
    save(result, data)
    save_figure(moscow_figure(result), picture)
    print(f"\n{'RMS difference between sites, ppm':<36}{'modelled':>9}{'sampling error alone':>23}")
    for model, title in MODELS.items():
        one = result.sel(model=model)
        print(f"  {title:<34}{float(one.site_difference):9.2f}{float(one.noise_difference):23.2f}")
    print(f"\nWrote {data} and {picture}")


def _require_output(out: Path, options: argparse.Namespace) -> None:
    """Refuse an output that would replace an input. An earlier result in an input's folder is no input."""
    require_writable(out)
    known = load_catalog(options.catalog)
    named = [
        file for section in SECTIONS for entry in getattr(known, section).values() for file in entry.files
    ]
    for name in _INPUT_OPTIONS:
        value = getattr(options, name, None)
        named += value if isinstance(value, list) else [value]
    if not out.exists():
        return
    for text in (text for text in named if isinstance(text, str)):
        for source in {text, text.partition("#")[0], text.partition("=")[2].partition("#")[0]}:
            try:
                is_input = any(path.samefile(out) for path in find_files(source))
            except (GelcaError, OSError):  # no such input, which the run reports
                continue
            if is_input and (text in getattr(options, "footprints", ()) or not is_result_file(out)):
                raise GelcaError(f"{out} is an input of this run. Give --out another name.")


def _particle_arguments(options: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in ("days", "particles", "seed", "threads", "catalog")} | {
        "met": open_met(options.met or "builtin", steady=options.steady, catalog=options.catalog),
        "physics": Physics(surface_layer=options.surface_layer, time_step=options.time_step),
    }


def _receptor_arguments(options: argparse.Namespace) -> dict[str, Any]:
    _require_output(options.out, options)
    receptors = within(
        read_receptors(options.receptors, time_zone=options.time_zone), options.start, options.end
    )
    return {"receptors": receptors, "resolution": options.resolution} | _particle_arguments(options)


def _coupler_arguments(options: argparse.Namespace) -> dict[str, Any]:
    grid = {name: getattr(options, f"grid_{name}") for name in ("degrees", "levels", "sampling")}
    grid = {name: value for name, value in grid.items() if value is not None}
    same = ("background", "initial", "spin_up", "climatology", "grid_met")
    return {name: getattr(options, name) for name in same} | {
        "fluxes": _flux_sources(options.fluxes or ["builtin"]),
        "grid": Grid(**grid) if grid else None,
        "grid_fluxes": options.grid_fluxes and _flux_sources(options.grid_fluxes),
    }


def _observations(options: argparse.Namespace) -> pd.DataFrame:
    place = {name: getattr(options, name) for name in ("site", "lon", "lat", "height", "altitude")}
    place = {name: value for name, value in place.items() if value is not None}
    return read_observations(
        options.observations,
        start=options.start,
        end=options.end,
        gas="co2",
        time_zone=options.time_zone,
        place=place,
    )


def _outputs(options: argparse.Namespace, *names: str) -> list[Path]:
    """In the folder --out, the first being the report. If --out names a file, all take its name."""
    is_file = options.out.suffix.lower() in [Path(name).suffix for name in names]
    paths = [options.out.with_suffix(Path(name).suffix) if is_file else options.out / name for name in names]
    for path in paths:
        _require_output(path, options)
    return paths


def _report(result: xr.Dataset, columns: xr.Dataset, path: Path) -> None:
    save(result, path)
    table = columns.to_dataframe()[["site", "time", *columns.data_vars]]
    print(table.to_string(index=False, max_rows=_ROWS_SHOWN, float_format="{:.2f}".format))
    if left := float(result.left_share.mean()):
        print(f"{left:.0%} of the particles left the weather's region, and stopped at its edge.")
    if "outside_flux_share" in result:
        for category, share in result.outside_flux_share.mean("receptor").to_series().items():
            if share > 0:
                print(f"{share:.0%} of the footprint fell outside the map of '{category}'.")
    assumed = [name.removeprefix("assumed_") for name in result.attrs if name.startswith("assumed_")]
    if assumed:
        print(f"The file's attributes say what was assumed about: {', '.join(assumed).replace('_', ' ')}.")
    print(f"Wrote {path}{' (from synthetic data)' if is_synthetic(result) else ''}")


def run(options: argparse.Namespace, progress: Progress) -> None:
    result = simulate(progress=progress, **_coupler_arguments(options), **_receptor_arguments(options))
    columns = result[[name for name in ("co2", "background", "sampling_error", "eulerian") if name in result]]
    _report(result, columns, options.out)


def footprint(options: argparse.Namespace, progress: Progress) -> None:
    result = footprints(stacks=options.stacks, progress=progress, **_receptor_arguments(options))
    at_surface = result.entry_value * (result.get("entry_layer", 0) == 0)
    totals = at_surface.to_series().groupby(result.entry_receptor.values).sum()
    totals = totals.reindex(result.receptor.values, fill_value=0).to_numpy()
    _report(result, xr.Dataset({"footprint total": result.left_share.copy(data=totals)}), options.out)


def score(options: argparse.Namespace, progress: Progress) -> None:
    from .plots.evaluation_report import evaluation_report

    page, table, data = _outputs(options, "report.html", "scores.csv", "evaluation.nc")
    (scoring := Scoring(tuple(options.daytime), options.clock, options.season)).check()
    result = evaluate(
        _observations(options),
        progress=progress,
        **_coupler_arguments(options),
        **_particle_arguments(options),
    )
    save(result, data)
    scores = score_table(result, *scoring)
    write_bytes(csv_bytes(scores.reset_index().assign(synthetic=is_synthetic(result))), table)
    write_bytes(evaluation_report(result, *scoring).encode(), page)
    print(f"Correlation / centred RMS in ppm\n{papers_table(scores).to_string()}")
    print(f"Wrote {page}, {table} and {data}{' (from synthetic data)' * is_synthetic(result)}")


def multiply(options: argparse.Namespace, progress: Progress) -> None:
    _require_output(options.out, options)
    fluxes = _flux_sources(options.fluxes or ["builtin"])
    result = enhancement(
        options.footprints, fluxes, climatology=options.climatology, met=options.met, catalog=options.catalog
    )
    save(result, options.out)
    table = result.to_pandas().assign(site=result.site.values, time=result.time.values)
    table = table[["site", "time", *result.category.values]].rename_axis(columns=None)
    print(table.to_string(index=False, max_rows=_ROWS_SHOWN, float_format="{:.4g}".format))
    print(f"Wrote {options.out}, in ppm{' (from synthetic data)' * (result.attrs['synthetic'] == 'true')}")


def app(options: argparse.Namespace, progress: Progress) -> None:
    from .app import server

    password = os.environ.get("GELCA_PASSWORD")
    if options.password_file:
        password = (
            existing_file(options.password_file).read_text(encoding="utf-8-sig", errors="replace").strip()
        )
    if password == "" or (password and options.no_password):
        raise GelcaError("The password is empty, or was given along with --no-password. Give one, or none.")
    print(_FIRST_RUN, flush=True)
    if options.prepare_only:
        server.prepare(options.catalog, progress)
    else:
        access = (password, options.no_password, options.allow_origin)
        server.serve(options.address, options.port, *access, options.catalog, progress)


def lab(options: argparse.Namespace, progress: Progress) -> None:
    raise SystemExit(open_lab(options.folder, options.unknown))
