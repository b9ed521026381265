"""The `gelca` command: its options, its progress bars and its exit status."""

import argparse
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tqdm import tqdm

from . import __version__, commands
from .clock import Progress
from .errors import GelcaError, GelcaWarning
from .transport.particles import RESOLUTIONS


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _ppm_or_source(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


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
    add("--steady", nargs="?", const=True, metavar="TIME", help="hold the weather's one time, or this one")
    add("--time-zone", metavar="ZONE", help="of the receptors' times, if the table names none (default: UTC)")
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
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, action: Any, summary: str) -> argparse.ArgumentParser:
        subparser = subparsers.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        subparser.set_defaults(action=action)
        return subparser

    demo = command("demo", commands.demo, "run the Moscow test on the built-in, synthetic data")
    demo.add_argument(
        "--out", type=_path, default=Path("gelca-demo"), metavar="DIR", help="(default: gelca-demo)"
    )
    run = command("run", commands.run, "model CO2 at receptors")
    _add_particle_options(run)
    _add_coupler_options(run)
    _add_particle_options(command("footprint", commands.footprint, "compute the receptors' footprints"))
    _add_app_options(command("app", commands.app, "serve the interactive app"))
    lab = command("lab", commands.lab, "open JupyterLab on the notebooks; other options go to Jupyter")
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
    options, unknown = parser.parse_known_args(arguments)
    options.unknown = unknown
    if options.unknown and options.action is not commands.lab:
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
