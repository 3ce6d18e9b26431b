"""How the thresholds of `icd` move on a finer mesh, with the same wave and the same waveforms.

python scripts/benchmarks/icd_mesh.py RESULT [SPACING_MM ...]

RESULT is the folder of `defib design icd.toml`. The body's cells shrink with the heart's.
"""

import sys
from pathlib import Path

import numpy as np

from defib import Pacing
from defib.base.arrays import Floats
from defib.geometry.transfer import node_transfer
from defib.jobs.pulse.problem import open_problem
from defib.jobs.pulse.state_file import read_state
from defib.simulation.scenario import Onset
from defib.simulation.shock import Shock
from defib.simulation.verdict import Outcome, judge

ICD = Path(__file__).parents[2] / "problems" / "icd.toml"


def threshold(shock: Shock, pulse: Floats) -> float:
    """The factor, to 2.5 %, at the first change of outcome from 1 on."""

    def works(factor: float) -> bool:
        return judge(shock, factor * pulse, 5.0, on_time=True).outcome == Outcome.DIES

    low = high = 1.0
    if works(1.0):
        while works(low := high / 1.2) and low > 0.1:
            high = low
    else:
        while not works(high := low * 1.2):
            if (low := high) > 4:
                return np.nan
    for _ in range(3):
        middle = np.sqrt(low * high)
        low, high = (low, middle) if works(middle) else (middle, high)
    return high


def main(result: Path, spacings: list[float]) -> None:
    with open_problem(ICD, {}) as problem:
        coarse = problem.simulation.heart
        start = Pacing(state=read_state(result, coarse)).initial_state(coarse)
    print("| Spacing, mm | Nodes | Ω | Pulse | Peak V | mJ |\n" + "|---" * 6 + "|")
    for spacing in spacings:
        changes = {"mesh.biventricle.resolution": spacing, "bidomain.body.growth": 0.4 * spacing}
        with open_problem(ICD, changes | {"protocol": {}}) as problem:
            simulation, heart = problem.simulation, problem.simulation.heart
            pulses = {
                n: problem.pulse(result / f"{n}.csv") for n in ("capacitor-biphasic", "pulse")
            }
        carried = (node_transfer(coarse.mesh, heart.mesh) @ start.T).T
        shock = simulation.shock(Onset(heart, carried, 1.0))
        ohms = simulation.extracellular(heart).resistances.item()
        for name, pulse in pulses.items():
            values = simulation.on_grid(pulse).values
            values = threshold(shock, values) * values
            sizes = f"{np.abs(values).max():.3g} | {simulation.step * np.sum(values**2) / ohms:.3g}"
            print(
                f"| {spacing:g} | {len(carried[0]):,} | {ohms:.0f} | {name} | {sizes} |", flush=True
            )


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), [*map(float, sys.argv[2:])] or [1.0, 0.7])
