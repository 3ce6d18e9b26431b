"""What it costs to make a pulse forgive a shock that comes early or late.

python scripts/study_timing.py PROBLEM.toml [SPREAD_MS]
"""

import sys

import defib


def main(problem: str, spread_ms: str = "1") -> int:
    spread = float(spread_ms)
    shifts = [{"shift": shift} for shift in (-spread, 0.0, spread)]
    scan = {"quantity": "shift", "range": [-2 * spread, 2 * spread], "count": 16}
    for name, scenarios in (("nominal", []), ("robust", shifts)):
        pulse = defib.design(problem, overrides={"scenarios": scenarios})
        if pulse.exit_status:
            print(f"{name}: {pulse.summary['message']}")
            return pulse.exit_status
        tried = defib.scan(problem, pulse=pulse.folder, overrides={"scan": scan}).summary
        print(
            f"{name}: energy {tried['energy']:.4g}, works for shifts in {tried['defibrillates_in']}"
        )
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if sys.argv[1:] else __doc__)
