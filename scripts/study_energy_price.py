"""How a pulse's duration and energy trade off as energy gets dearer.

python scripts/study_energy_price.py PROBLEM.toml [ALPHA ...]
"""

import csv
import sys

import defib


def main(problem: str, *alphas: str) -> int:
    values = [float(alpha) for alpha in alphas] or [1e-4, 1e-3, 1e-2]
    result = defib.sweep(problem, overrides={"sweep": {"key": "design.alpha", "values": values}})
    with (result.folder / "sweep.csv").open(encoding="utf-8") as table:
        for row in csv.DictReader(table):
            duration, energy = float(row["duration_ms"]), float(row["energy"])
            print(f"alpha {row['value']}: {duration:.4g} ms, energy {energy:.4g}, {row['outcome']}")
    print(f"figures: {result.folder / 'report.html'}")
    return result.exit_status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if sys.argv[1:] else __doc__)
