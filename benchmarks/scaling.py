"""How time and memory grow with ten times the receptors, the particles or the period."""

from processes import cost_of
from workloads import site_series

TENFOLD = {"receptors": (15, "6min", 1000), "particles": (15, "1h", 10_000), "period": (150, "1h", 1000)}


def main() -> None:
    cost_of(site_series, 1)  # compiles
    base = cost_of(site_series, 15)
    print(f"15 days of hours: {base.seconds:.1f} s, {base.gigabytes:.2f} GB")
    for name, arguments in TENFOLD.items():
        cost = cost_of(site_series, *arguments)
        time, memory = cost.seconds / base.seconds, cost.gigabytes / base.gigabytes
        print(f"Ten times the {name}: {time:.1f} × the time, {memory:.2f} × the memory", flush=True)


if __name__ == "__main__":
    main()
