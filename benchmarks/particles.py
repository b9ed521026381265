"""The cost of a particle-step, against FLEXPART's on the same weather and in the same run.

Both take fixed steps of 60 s on one thread, with turbulence and meander, and bin a 1° footprint at every
step. A run with one particle is taken off each, which removes the cost of reading the weather.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from flexpart_peer import PROGRAM, BackwardRun, write_weather

import gelca_nb as gelca
from gelca_nb.clock import to_seconds
from gelca_nb.constants import DAY

DAYS, PARTICLES, STEP, REPEATS = 2, 2048, 60, 3
RECEPTORS = gelca.read_receptors(
    pd.DataFrame(
        [
            ("Moscow", 38.3, 55.95, 50),
            ("London", -0.1768, 51.4983, 80),
            ("Tsukuba", 140.1237, 36.0526, 200),
            ("Samoa", -170.56, -14.25, 30),
        ],
        columns=["site", "lon", "lat", "height"],
    ).assign(time="2008-03-08 12:00")
)


def own_seconds(met: gelca.Met, particles: int) -> float:
    start = time.process_time()
    gelca.footprints(
        met, RECEPTORS, DAYS, particles=particles, physics=gelca.Physics(time_step=STEP), threads=1
    )
    return time.process_time() - start


def main() -> None:
    if not shutil.which(PROGRAM):
        sys.exit("This benchmark needs Debian's FLEXPART: apt-get install flexpart")
    met, end = gelca.open_met("builtin"), float(to_seconds(RECEPTORS.time)[0])
    own_seconds(met, 1)  # compiles
    # The model's run with one particle still moves a whole block of 128.
    own_steps, peer_steps = ((PARTICLES - n) * len(RECEPTORS) * DAYS * DAY / STEP for n in (128, 1))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_weather(
            met, range(met.step_before(end - DAYS * DAY) - 1, met.step_before(end) + 2), folder / "weather"
        )
        print("ns per particle-step:  FLEXPART  gelca-nb   ratio")
        for repeat in range(REPEATS):
            runs = [
                BackwardRun(RECEPTORS, DAYS, n, STEP).cpu_seconds(folder / f"{repeat}-{n}")
                for n in (PARTICLES, 1)
            ]
            peer = (runs[0] - runs[1]) / peer_steps * 1e9
            own = (own_seconds(met, PARTICLES) - own_seconds(met, 1)) / own_steps * 1e9
            print(f"{peer:31.0f}{own:10.1f}{peer / own:8.1f}", flush=True)


if __name__ == "__main__":
    main()
