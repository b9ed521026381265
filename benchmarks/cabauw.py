"""The manual's commands for the tower at Cabauw, as they stand there, with the scores that it quotes.

    python benchmarks/cabauw.py [FOLDER]

It needs GELCA_SAMPLES. The reports stay in FOLDER, if one is given.
"""

import os
import re
import shlex
import sys
import tempfile
from pathlib import Path

import pandas as pd
import xarray as xr

from gelca_nb.cli import main as gelca

ROOT = Path(__file__).resolve().parent.parent
SHOWN = ["sd_observed", "correlation", "centred_rms", "sd_ratio", "bias", "n_effective", "p_paired"]


def show_scores(out: Path) -> None:
    scores = pd.read_csv(out / "scores.csv")
    labels = list(scores.columns[: scores.columns.get_loc("n")])
    print(scores[labels + SHOWN].to_string(index=False, float_format="{:.3f}".format))
    result = xr.load_dataset(out / "evaluation.nc").set_index(receptor=["time", "receptor_height"])
    inlets = result[["observed", "co2"]].unstack("receptor").dropna("time")
    fall = (inlets.isel(receptor_height=0) - inlets.isel(receptor_height=-1)).mean("time")
    print(f"From the lowest inlet to the highest: {fall.co2.values.round(1)}, observed {fall.observed:.1f}")


def main(folder: Path) -> None:
    os.chdir(ROOT)
    text = "".join((ROOT / "docs" / page).read_text() for page in ("observations.md", "inversion.md"))
    for number, line in enumerate(
        re.findall(r"^gelca (\w+ \$GELCA_SAMPLES.*)", text.replace("\\\n", ""), re.M)
    ):
        print(f"\n== gelca {line}", flush=True)
        if gelca([*map(os.path.expandvars, shlex.split(line)), "--out", str(out := folder / str(number))]):
            sys.exit(1)
        if line.startswith("evaluate"):
            show_scores(out)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch).resolve())
