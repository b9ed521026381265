"""The time from starting Python to an answer, with warm caches, beside that of importing xarray and Numba."""

import subprocess
import sys
import time
from statistics import median

_SITE = "gelca.paper_sites('Cabauw').assign(time='2008-03-05')"
COMMANDS = {
    "import xarray, numba": ["-c", "import xarray, numba"],
    "gelca --help": ["-m", "gelca_nb", "--help"],
    "a first footprint": [
        "-c",
        f"import gelca_nb as gelca; gelca.footprints('builtin', {_SITE}).footprint.values",
    ],
}


def seconds(arguments: list[str]) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def main() -> None:
    for name, arguments in COMMANDS.items():
        print(f"{name}: {median([seconds(arguments) for _ in range(6)][1:]):.2f} s")


if __name__ == "__main__":
    main()
