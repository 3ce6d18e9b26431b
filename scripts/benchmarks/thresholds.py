"""Thresholds of an ionic model in a uniform field: by duration, and by waveform.

    python scripts/benchmarks/thresholds.py duration|waveform

A ring of Luo–Rudy cells with shock currents lies in a bath between two plates. Its slow inward
current is off, so that the beat is short and a wave can run round it.
"""

import sys

import numpy as np

import defib
from defib.control.conventional import WAVEFORMS
from defib.simulation.maps import EXCITED

RADIUS, WIDTH, MARGIN = 3.5, 0.5, 2.0  # mm
REACH = RADIUS + WIDTH + MARGIN
#: From the plates' volts to the bath's V/cm.
FIELD = 10 / (2 * REACH)
STEP = 0.02
SOLVER = defib.SolverOptions(tolerance=1e-5, workers=1, threads=1)


def ring() -> defib.Heart:
    strip = defib.slab((WIDTH, 2 * np.pi), (5, 270), "triangle")
    radius, angle = RADIUS + strip.points[:, 0], strip.points[:, 1]
    points = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    nodes, merged = np.unique(points.round(9) + 0.0, axis=0, return_inverse=True)
    mesh = defib.Mesh(nodes, merged.ravel()[strip.cells]).without_fibres()
    bidomain = defib.Bidomain(
        0.06,
        0.24,
        thickness=1.0,
        body=defib.Body.around(mesh, MARGIN, 0.6, growth=0.4),
        ground=plate(REACH),
        pacing="monodomain",
    )
    cell = defib.CellModel.named("luo-rudy-1991").with_shock_currents()
    return defib.Heart(mesh, cell, bidomain, {"g_si": 0.0})


def plate(x: float) -> defib.Box:
    return defib.Box((x - 1e-6, -2 * REACH), (x + 1e-6, 2 * REACH))


def by_duration() -> None:
    """The weakest rectangular pulse that excites most of the resting ring."""
    heart, electrode = ring(), defib.Electrode(plate(-REACH), drive="voltage")
    simulation = defib.Simulation(
        heart, defib.Pacing(), [electrode], step=STEP, end=40, solver=SOLVER
    )
    shock, level = simulation.shock(simulation.onsets()[0]), heart.cell.level(EXCITED)

    def excites(volts: float, duration: float) -> bool:
        pulse = np.full((round(duration / STEP), 1), volts)
        for m, frame in zip(range(len(pulse) + round(8 / STEP)), shock.run(pulse), strict=False):
            if np.mean(frame[0] > level) > 0.3 and m > len(pulse) // 2:
                return True
        return False

    durations, fields, high = np.array([0.5, 1, 2, 4, 8, 16]), list[float](), 16.0
    print("| ms | V/cm |\n|---|---|")
    for duration in durations:
        low = high / 2.5 if fields else 0.5
        assert excites(high, duration)
        while high > 1.01 * low:
            middle = np.sqrt(low * high)
            low, high = (low, middle) if excites(middle, duration) else (middle, high)
        fields.append(FIELD * high)
        print(f"| {duration:g} | {fields[-1]:.3g} |", flush=True)
    # Weiss's law, E = rheobase (1 + chronaxie / T), by least relative squares.
    terms = np.column_stack([np.ones_like(durations), 1 / durations]) / np.array(fields)[:, None]
    rheobase, charge = np.linalg.lstsq(terms, np.ones(len(terms)), rcond=None)[0]
    worst = np.abs(terms @ [rheobase, charge] - 1).max()
    print(f"rheobase {rheobase:.3g} V/cm, chronaxie {charge / rheobase:.2g} ms, off by {worst:.1%}")


def by_waveform() -> None:
    """The weakest pulse of 8 ms that ends the re-entry at both of two moments."""
    electrode, pacing = defib.Electrode(plate(-REACH), drive="voltage"), defib.Pacing(induce=True)
    simulation = defib.Simulation(
        ring(), pacing, [electrode], step=STEP, end=70, confirm=10, solver=SOLVER
    )
    print("| Waveform | Peak V/cm | µJ |\n|---|---|---|")
    for waveform in WAVEFORMS[:5]:
        baseline = defib.Baseline(waveforms=[waveform], durations=[8.0], amplitudes=(0.2, 16.0))
        found = baseline.solve(simulation, phases=2).summary
        field, joules = (found.get(key, np.nan) for key in ("amplitude", "energy_j"))
        print(f"| {waveform} | {FIELD * field:.3g} | {1e6 * joules:.3g} |", flush=True)


if __name__ == "__main__":
    studies = {"duration": by_duration, "waveform": by_waveform}
    if len(sys.argv) != 2 or sys.argv[1] not in studies:
        sys.exit(__doc__)
    studies[sys.argv[1]]()
