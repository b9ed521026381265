"""The `gelca` command. Each subcommand calls the functions that a notebook would."""

import argparse
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr
from tqdm import tqdm

from . import __version__, footprints, moscow_test, save, simulate
from .clock import Progress
from .errors import GelcaError, GelcaWarning
from .experiments.comparison import MODELS
from .files.sources import existing_file, find_files
from .lab import open_lab
from .storage import require_writable
from .transport.grid import Grid
from .transport.particles import RESOLUTIONS
from .transport.physics import Physics
from .transport.results import is_result_file, is_synthetic

_ROWS_SHOWN = 12


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _ppm_or_source(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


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


@contextmanager
def _progress_bars() -> Iterator[Progress]:
    bars: dict[str, tqdm] = {}
    style = {"bar_format": "{desc:<11}{percentage:3.0f}% |{bar:30}| {elapsed}<{remaining}", "miniters": 0}

    def show(stage: str, fraction: float) -> None:
        if stage not in bars:
            bars[stage] = tqdm(total=1.0, desc=stage, mininterval=0.1 if sys.stderr.isatty() else 5, **style)
        bars[stage].update(fraction - bars[stage].n)
        if fraction == 1:
            bars.pop(stage).close()

    try:
        yield show
    finally:
        for bar in bars.values():
            bar.close()


def _demo(options: argparse.Namespace, progress: Progress) -> None:
    from .plots.figures import moscow_figure, save_figure

    data, picture = options.out / "moscow.nc", options.out / "moscow.png"
    require_writable(data)
    print("The Moscow test: three sites 50 km apart, hourly for five days, on synthetic weather and fluxes.")
    print(
        "The first run also compiles the model and prepares its maps, which takes about a minute.", flush=True
    )
    result = moscow_test(progress=progress)
    save(result, data)
    save_figure(moscow_figure(result), picture)
    print(f"\n{'RMS difference between sites, ppm':<36}{'modelled':>9}{'sampling error alone':>23}")
    for model, title in MODELS.items():
        one = result.sel(model=model)
        print(f"  {title:<34}{float(one.site_difference):9.2f}{float(one.noise_difference):23.2f}")
    print(f"\nWrote {data} and {picture}")


def _protect_inputs(options: argparse.Namespace) -> None:
    """Refuse an output that would replace an input. An earlier result in an input's folder is no input."""
    named = [options.receptors, options.catalog]
    for name in ("met", "fluxes", "background", "initial", "grid_met", "grid_fluxes"):
        value = getattr(options, name, None)
        named += value if isinstance(value, list) else [value]
    for text in (text for text in named if isinstance(text, str)):
        for source in {text, text.partition("#")[0], text.partition("=")[2].partition("#")[0]}:
            try:
                is_input = any(path.samefile(options.out) for path in find_files(source))
            except (GelcaError, OSError):  # no such input, which the run reports; or no such output yet
                continue
            if is_input and not is_result_file(options.out):
                raise GelcaError(f"{options.out} is an input of this run. Give --out another name.")


def _shared_arguments(options: argparse.Namespace) -> dict[str, Any]:
    require_writable(options.out)
    _protect_inputs(options)
    same = ("receptors", "days", "resolution", "particles", "seed", "threads", "catalog")
    physics = Physics(surface_layer=options.surface_layer, time_step=options.time_step)
    return {name: getattr(options, name) for name in same} | {
        "met": options.met or "builtin",
        "physics": physics,
    }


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


def _run(options: argparse.Namespace, progress: Progress) -> None:
    grid = {name: getattr(options, f"grid_{name}") for name in ("degrees", "levels", "sampling")}
    grid = {name: value for name, value in grid.items() if value is not None}
    result = simulate(
        fluxes=_flux_sources(options.fluxes or ["builtin"]),
        grid=Grid(**grid) if grid else None,
        grid_fluxes=options.grid_fluxes and _flux_sources(options.grid_fluxes),
        progress=progress,
        **{
            name: getattr(options, name)
            for name in ("background", "initial", "spin_up", "climatology", "grid_met")
        },
        **_shared_arguments(options),
    )
    columns = result[[name for name in ("co2", "background", "sampling_error", "eulerian") if name in result]]
    _report(result, columns, options.out)


def _footprint(options: argparse.Namespace, progress: Progress) -> None:
    result = footprints(progress=progress, **_shared_arguments(options))
    totals = result.entry_value.to_series().groupby(result.entry_receptor.values).sum()
    totals = totals.reindex(result.receptor.values, fill_value=0).to_numpy()
    _report(result, xr.Dataset({"footprint total": result.left_share.copy(data=totals)}), options.out)


def _app(options: argparse.Namespace, progress: Progress) -> None:
    from .app import server

    password = os.environ.get("GELCA_PASSWORD")
    if options.password_file:
        password = (
            existing_file(options.password_file).read_text(encoding="utf-8-sig", errors="replace").strip()
        )
    if password == "" or (password and options.no_password):
        raise GelcaError("The password is empty, or was given along with --no-password. Give one, or none.")
    if options.prepare_only:
        server.prepare(options.catalog, progress)
    else:
        access = (password, options.no_password, options.allow_origin)
        server.serve(options.address, options.port, *access, options.catalog, progress)


def _lab(options: argparse.Namespace, progress: Progress) -> None:
    raise SystemExit(open_lab(options.folder, options.unknown))


def _port(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) < 2**16:
        raise argparse.ArgumentTypeError(f"'{text}' is not a port from 1 to 65535")
    return int(text)


def _add_app_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--port", type=_port, default=5006, metavar="N", help="(default: 5006)")
    add("--address", default="127.0.0.1", help="to listen on (default: 127.0.0.1, this machine only)")
    add("--password-file", metavar="FILE", help="holds the password; or set GELCA_PASSWORD")
    add("--no-password", action="store_true", help="let anyone who can reach the address use the app")
    add(
        "--allow-origin",
        action="append",
        default=[],
        metavar="HOST[:PORT]",
        help="as browsers see it, behind a proxy",
    )
    add("--catalog", metavar="FILE", help="your own catalogue, whose entries visitors can choose")
    add("--prepare-only", action="store_true", help="fill the cache, and stop")


def _add_particle_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "receptors",
        metavar="RECEPTORS",
        help="table with the columns site, lon, lat, time, and height or altitude",
    )
    add("--out", type=_path, required=True, metavar="FILE", help="netCDF file to write")
    sources: dict[str, Any] = {"action": "extend", "nargs": "+", "metavar": "SOURCE"}
    add("--met", **sources, help="catalogue name, file, glob or folder; may repeat (default: builtin)")
    add("--days", type=float, default=2, help="how far back the particles run (default: 2)")
    add("--resolution", choices=RESOLUTIONS, default="1deg", help="of the fluxes (default: 1deg)")
    add("--particles", type=int, default=1000, help="for each receptor (default: 1000)")
    add("--seed", type=int, default=0, help="of the random numbers (default: 0)")
    add("--threads", type=int, metavar="N", help="(default: one for each core)")
    add("--catalog", metavar="FILE", help="your own catalogue of weather and fluxes")
    add(
        "--surface-layer",
        type=float,
        metavar="METRES",
        help="depth h that feels the flux (default: half the mixed layer)",
    )
    add("--time-step", type=float, metavar="SECONDS", help="a fixed step, with 30″ fluxes throughout")


def _add_coupler_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    fluxes: dict[str, Any] = {"action": "extend", "nargs": "+", "metavar": "[CATEGORY=]SOURCE"}
    add(
        "--fluxes",
        **fluxes,
        help="as --met, or FILE#VARIABLE, or a table of point sources (default: builtin)",
    )
    add("--climatology", action="store_true", help="allow a flux from another year")
    add(
        "--background",
        type=_ppm_or_source,
        default="eulerian",
        metavar="eulerian|PPM|FILE",
        help="(default: eulerian, the grid model)",
    )
    add = parser.add_argument_group("the grid model").add_argument
    add("--initial", type=_ppm_or_source, metavar="PPM|FILE", help="its CO2 at the start (default: 400)")
    add(
        "--spin-up",
        type=float,
        default=0,
        metavar="DAYS",
        help="start this long before the earliest particle ends",
    )
    add("--grid-met", action="extend", nargs="+", metavar="SOURCE", help="its own weather")
    add("--grid-fluxes", **fluxes, help="its own fluxes")
    add("--grid-degrees", type=float, choices=(10, 2.5, 1.25), help="(default: 2.5)")
    add("--grid-levels", type=int, choices=(15, 32), help="(default: 15)")
    add("--grid-sampling", choices=("interpolated", "cell"), help="how it is read (default: interpolated)")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gelca", description="CO2 at a measuring site, from particles and a grid model."
    )
    parser.add_argument("--version", action="version", version=f"gelca-nb {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, action: Any, summary: str) -> argparse.ArgumentParser:
        subparser = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        subparser.set_defaults(action=action)
        return subparser

    demo = command("demo", _demo, "run the Moscow test on the built-in, synthetic data")
    demo.add_argument(
        "--out", type=_path, default=Path("gelca-demo"), metavar="DIR", help="(default: gelca-demo)"
    )
    run = command("run", _run, "model CO2 at receptors")
    _add_particle_options(run)
    _add_coupler_options(run)
    _add_particle_options(command("footprint", _footprint, "compute the receptors' footprints"))
    _add_app_options(command("app", _app, "serve the interactive app"))
    lab = command("lab", _lab, "open JupyterLab on the notebooks; other options go to Jupyter")
    lab.add_argument(
        "--folder",
        type=_path,
        metavar="DIR",
        help="copy the notebooks here (default: gelca-notebooks, or a clone's own)",
    )
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):  # a console that lacks a character must not cost the result
        getattr(stream, "reconfigure", dict)(errors="replace")
    parser = _parser()
    options, options.unknown = parser.parse_known_args(arguments)
    if options.unknown and options.action is not _lab:
        parser.error(f"unrecognized arguments: {' '.join(options.unknown)}")
    try:
        with warnings.catch_warnings(), _progress_bars() as progress:
            warnings.simplefilter("default", GelcaWarning)
            warnings.showwarning = lambda message, *_, **__: print(
                f"gelca: warning: {message}", file=sys.stderr
            )
            options.action(options, progress)
    except GelcaError as error:
        print(f"gelca: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("gelca: stopped.", file=sys.stderr)
        return 130
    return 0
