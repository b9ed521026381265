"""Run STILT on the sample's eight receptors, and store its figures in tests/support/stilt_runs.csv.

It needs `pystilt==0.1.0a25`, best in an environment of its own. All the cases take six minutes.

GELCA_SAMPLES=FOLDER python benchmarks/stilt_peer.py [CASE ...]
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import stilt

RESULTS = Path(__file__).parent.parent / "tests/support/stilt_runs.csv"
HOURS, FREE_TIME_SCALE = range(0, 25, 2), 100.0  # the latter in s
# HYSPLIT's settings. A KMIXD of hundreds is a constant mixing height in metres; a negative one is not.
# KZMIX 3 scales the mixing above the layer by TVMIX.
CASES = {
    "own": {"numpar": 50},
    "500 m": {"numpar": 200, "kmixd": 500},
    "500 m, calm aloft": {"numpar": 100, "kmixd": 500, "kzmix": 3, "tvmix": 0.001},
}


def turbulent_top(particles: pd.DataFrame) -> float:
    """Metres: how high STILT applies its boundary layer's turbulence, which is to a level of its own grid.

    Above that its time scale is a constant. The height is the one that parts the two kinds of particle best.
    """
    by_height = particles.assign(share=particles.zagl / particles.mlht).sort_values("share")
    is_free = by_height.tlgr.to_numpy() == FREE_TIME_SCALE
    if is_free.mean() < 0.01:  # too few have got there to tell
        return particles.mlht.mean()
    return by_height.share.iloc[np.cumsum(1 - 2 * is_free).argmax()] * particles.mlht.mean()


def summary(particles: pd.DataFrame) -> dict[str, float]:
    """`mixing_height_N` and `turbulent_top_N` are means over particles N hours before the receptor's time."""
    totals, ends = particles.groupby("particle").foot.sum(), particles[particles.age == particles.age.min()]
    aloft, by_age = particles[particles.zagl > particles.mlht], particles.groupby("age").mlht.mean()
    around = {hours: particles[(particles.age + 60 * hours).abs() <= 60] for hours in HOURS}
    return {
        "particles": len(totals),
        "total": totals.mean(),
        "total_error": totals.sem(),
        "end_height": ends.zagl.mean(),
        "share_aloft": len(aloft) / len(particles),
        "diffusivity_aloft": (aloft.sigw**2 * aloft.tlgr).median(),
        **{f"mixing_height_{hours}": round(by_age[min(-60 * hours, -1)]) for hours in HOURS},
        **{f"turbulent_top_{hours}": round(turbulent_top(around[hours])) for hours in HOURS},
    }


def run(case: str, samples: Path) -> pd.DataFrame:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "199510").symlink_to(samples.resolve() / "met/formats/arl/oct1618.BIN")
        met = {"directory": folder, "file_format": "%Y%m", "file_tres": "1D"}
        for site in pd.read_csv(samples / "peers/stilt-1995/receptors.csv").itertuples():
            receptor = stilt.PointReceptor(
                time=site.time, longitude=site.lon, latitude=site.lat, altitude=site.height
            )
            particles = stilt.run_trajectories(receptor, met, n_hours=-24, krand=2, seed=1, **CASES[case])
            names = {"case": case, "site": site.site, "time": site.time}
            rows.append(names | summary(particles))
            print(*rows[-1].values(), flush=True)
    return pd.DataFrame(rows)


def main() -> None:
    samples = Path(os.environ.get("GELCA_SAMPLES") or sys.exit("Set GELCA_SAMPLES to the sample data."))
    for case in sys.argv[1:] or CASES:
        table = run(case, samples)
        if RESULTS.exists():
            table = pd.concat([pd.read_csv(RESULTS).query("case != @case"), table])
        table.to_csv(RESULTS, index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
