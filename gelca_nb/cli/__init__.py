"""The `gelca` command: its progress bars, its messages and its exit status."""

import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import closing
from pkgutil import resolve_name

from ..errors import GelcaError, GelcaWarning
from ..utils.progress import ProgressBar
from .options import make_parser


def main(arguments: Sequence[str] | None = None) -> int:
    # NumPy and SciPy each have threads for algebra, whose idle ones would spin and slow the other's.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")  # 2¹⁶ cycles; it must be set before they load
    for stream in (sys.stdout, sys.stderr):  # a console that lacks a character must not cost the result
        getattr(stream, "reconfigure", dict)(errors="replace")
    parser = make_parser()
    options, unknown = parser.parse_known_args(arguments)
    options.unknown = unknown
    if options.unknown and options.action != "commands:lab":
        parser.error(f"unrecognized arguments: {' '.join(options.unknown)}")
    try:
        with warnings.catch_warnings(), closing(ProgressBar(delay=0, logs=True)) as progress:
            warnings.simplefilter("default", GelcaWarning)
            warnings.showwarning = lambda message, *_, **__: print(
                f"gelca: warning: {message}", file=sys.stderr
            )
            resolve_name(f"{__package__}.{options.action}")(options, progress)
    except GelcaError as error:
        print(f"gelca: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("gelca: stopped.", file=sys.stderr)
        return 130
    return 0
