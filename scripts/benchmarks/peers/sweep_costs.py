"""The cost of a sweep and of its derivatives, for defib and for the FEniCSx solvers."""

from collections.abc import Callable, Mapping
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from defib.arrays import Floats
from defib.control.shock import Shock
from defib.runs.pulse.bench import Bench
from defib.tissue.discretisation import Discretisation
from peers import own
from peers.case import COMPILER_FLAGS, Case, Stepper, race

Rows = list[dict[str, Any]]
_WINDOWS = 4
_OWN = "defib"


class SweepCosts:
    """A problem's first guess of a pulse. Slow contenders take `window` steps from four of
    defib's states, spread evenly over the sweep, and their time is scaled to the whole sweep.
    """

    def __init__(self, bench: Bench, window: int, rounds: int) -> None:
        self._window, self._rounds = window, rounds
        self.step = bench.rig.step
        self._initial = bench.nominal.initial
        self._shock = shock = bench.rig.shock(bench.nominal)
        self._pulse = pulse = bench.problem.first_guess().values
        self.case = Case(
            bench.nominal.tissue, bench.discretisation.space, pulse[0] @ bench.electrodes
        )
        factors, states = (np.arange(shock.steps) < len(pulse)).astype(float), shock.state(pulse)
        starts = [
            (2 * k + 1) * shock.steps // (2 * _WINDOWS) - window // 2 for k in range(_WINDOWS)
        ]
        user = shock.sweeps.to_user
        self._windows = [(user(states[m]), factors[m : m + window]) for m in starts]
        self._ends = [user(states[m + window])[0] for m in starts]
        #: Every solver that was tried, with its time, and the best settings by contender.
        self.trials: Rows = []
        self.settings: dict[str, tuple[str, str]] = {}

    def forward(self, peers: Mapping[str, ModuleType]) -> Rows:
        """`peers` are modules with `SOLVERS` and a `stepper`, by the contender's name."""
        case, steps = self.case, self._shock.steps
        petsc = Discretisation(case.tissue.mesh, path="petsc", lumped=case.space.lumped)
        steppers = {"defib, PETSc path": own.stepper(case, self.step, petsc)}
        steppers |= {name: self._quickest(name, module) for name, module in peers.items()}
        differences: dict[str, float] = {}

        def sample(name: str) -> None:
            ends = [steppers[name](*window)[0] for window in self._windows]
            differences[name] = max(map(case.distance, ends, self._ends))

        actions: dict[str, Callable[[], object]] = {_OWN: partial(_state, self._shock, self._pulse)}
        seconds = race(actions | {name: partial(sample, name) for name in steppers}, self._rounds)
        timed = dict.fromkeys(steppers, _WINDOWS * self._window) | {_OWN: steps}
        per_step = {name: seconds[name] / timed[name] for name in seconds}
        return [
            {
                "Contender": name,
                "Best solver": ", ".join(self.settings.get(name, ())),
                "Steps timed": timed[name],
                "ms a step": 1e3 * each,
                "s a sweep": steps * each,
                "Times defib's": each / per_step[_OWN],
                "Difference from defib": differences.get(name),
            }
            for name, each in per_step.items()
        ]

    def derivatives(self, taped: ModuleType | None, taped_steps: int) -> Rows:
        """Call `forward` first: dolfinx-adjoint takes the textbook solver's best settings."""
        shock, pulse = self._shock, self._pulse
        direction = np.cos(np.linspace(0, 9, len(pulse)))[:, None]
        stages: dict[str, dict[str, Callable[[], Any]]] = {
            _OWN: {
                "state": partial(_state, shock, pulse),
                "adjoint": partial(shock.gradient, pulse),
                "Hessian action": partial(shock.hessian_action, pulse, direction),
                "rough Hessian action": partial(shock.hessian_action, pulse, direction, True),
            }
        }
        results = {stage: action() for stage, action in stages[_OWN].items()}
        rough = _relative(results["rough Hessian action"], results["Hessian action"])
        differences = {(_OWN, "rough Hessian action"): rough}
        if taped is not None:
            name = "dolfinx-adjoint"
            stages[name], expected = self._taped_stages(taped, taped_steps)
            for stage, action in stages[name].items():
                differences[name, stage] = _relative(action(), expected[stage])
        actions = {f"{name}: {s}": a for name in stages for s, a in stages[name].items()}
        seconds, rows = race(actions, self._rounds), []
        for name in stages:
            steps = shock.steps if name == _OWN else taped_steps
            for stage in stages[name]:
                state, spent = seconds[f"{name}: state"], seconds[f"{name}: {stage}"]
                spent += state if stage == "adjoint" else 0.0
                rows.append(
                    {
                        "Contender": name,
                        "Quantity": "gradient, with the state" if stage == "adjoint" else stage,
                        "Steps timed": steps,
                        "ms a step": 1e3 * spent / steps,
                        "Its own state sweeps": spent / state,
                        "Difference from defib's exact one": differences.get((name, stage)),
                    }
                )
        return rows

    def _taped_stages(
        self, taped: ModuleType, steps: int
    ) -> tuple[dict[str, Callable[[], Any]], dict[str, Any]]:
        """Its actions on the first steps, and defib's results for the same."""
        settings = self.settings["textbook DOLFINx"]
        peer = taped.TapedShock(self.case, self.step, self._initial, steps, *settings)
        short = Shock(self._shock.sweeps, self._initial, self.case.load[None], steps)
        factors, direction = np.ones(steps), np.cos(np.arange(steps))
        actions: dict[str, Callable[[], Any]] = {
            "state": partial(peer.value, factors),
            "adjoint": peer.gradient,
            "Hessian action": partial(peer.hessian_action, direction),
        }
        return actions, {
            "state": short.value(factors[:, None]),
            "adjoint": short.gradient(factors[:, None]),
            "Hessian action": short.hessian_action(factors[:, None], direction[:, None]),
        }

    def _quickest(self, name: str, module: ModuleType) -> Stepper:
        """Try every solver with the optimising flags, then the best one with the others."""
        state, factors = self._windows[0]
        steppers: dict[tuple[str, str], Stepper] = {}
        seconds: dict[tuple[str, str], float] = {}

        def attempt(solver: str, flags: str) -> None:
            steppers[solver, flags] = advance = module.stepper(self.case, self.step, solver, flags)
            spent = race({name: partial(advance, state, factors[:1])}, self._rounds + 1)[name]
            seconds[solver, flags] = spent
            self.trials.append(
                {"Contender": name, "Solver": solver, "Flags": flags, "ms a step": 1e3 * spent}
            )

        default, optimising = COMPILER_FLAGS
        for solver in module.SOLVERS:
            attempt(solver, optimising)
        attempt(min(seconds, key=seconds.__getitem__)[0], default)
        self.settings[name] = min(seconds, key=seconds.__getitem__)
        return steppers[self.settings[name]]


def _state(shock: Shock, pulse: Floats) -> float:
    shock.release()
    return shock.value(pulse)


def _relative(value: Any, expected: Any) -> float:
    return float(np.linalg.norm(np.ravel(value) - np.ravel(expected)) / np.linalg.norm(expected))
