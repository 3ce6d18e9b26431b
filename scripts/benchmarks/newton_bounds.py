"""The work of Newton's method on a stiff misfit of low rank, with and without bounds."""

import numpy as np

import defib
from defib.base.arrays import Floats

BOUNDS = {"none": (-np.inf, np.inf), "x ≥ 0": (0.0, np.inf), "−0.4 ≤ x ≤ 0.4": (-0.4, 0.4)}


class CubicMisfit(defib.Objective):
    """α/2 ‖x‖² + ½ ‖A x + (A x)³/10 - b‖²."""

    alpha = 5e-3

    def __init__(self, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self.matrix, self.data = rng.normal(size=(10, 200)), 20 * rng.normal(size=10)

    def _parts(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        y = self.matrix @ x
        return y, y + y**3 / 10 - self.data, 1 + 0.3 * y**2

    def value(self, x: Floats) -> float:
        return float(self.alpha * x @ x + np.sum(self._parts(x)[1] ** 2)) / 2

    def gradient(self, x: Floats) -> Floats:
        _, misfit, slope = self._parts(x)
        return self.alpha * x + self.matrix.T @ (misfit * slope)

    def hessian_action(self, x: Floats, direction: Floats) -> Floats:
        y, misfit, slope = self._parts(x)
        curvature = slope**2 + 0.6 * y * misfit
        return self.alpha * direction + self.matrix.T @ (curvature * (self.matrix @ direction))


def main() -> None:
    print("| Bounds | Converged | Steps | Evaluations | Hessian actions |\n" + "|---" * 5 + "|")
    for name, bounds in BOUNDS.items():
        runs = [defib.minimize(CubicMisfit(seed), np.full(200, 5.0), bounds) for seed in range(6)]
        work = [
            (len(run.history) - 1, run.counts["evaluations"], run.counts["hessian_actions"])
            for run in runs
        ]
        medians = " | ".join(f"{count:.0f}" for count in np.median(work, axis=0))
        print(f"| {name} | {sum(run.status == 'converged' for run in runs)} | {medians} |")


if __name__ == "__main__":
    main()
