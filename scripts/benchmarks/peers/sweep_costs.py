"""The cost of a sweep and of its derivatives, for defib and for the FEniCSx solvers."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from defib import DesignProblem
from defib.base.arrays import Floats
from defib.simulation.discretisation import Discretisation
from defib.simulation.shock import Shock
from peers import own
from peers.case import COMPILER_FLAGS, Advance, Case, race, ratio

Rows = list[dict[str, Any]]
#: A solver and compiler flags.
Settings = tuple[str, str]
_WINDOWS = 4
_OWN = "defib"


class SweepCosts:
    """A problem's first guess of a pulse. Slow contenders take `window` steps from four of
    defib's states, spread evenly over the sweep, and their time is scaled to the whole sweep.
    """

    def __init__(self, design: DesignProblem, window: int, rounds: int) -> None:
        self._window, self._rounds = window, rounds
        simulation = design.simulation
        (onset,) = simulation.onsets()
        self.step, self._initial = simulation.step, onset.state
        self._shock = shock = simulation.shock(onset)
        self._pulse = pulse = design.first_guess().values
        self.case = Case(onset.heart, simulation.discretisation.space, pulse[0] @ simulation.loads)
        factors, states = (np.arange(shock.steps) < len(pulse)).astype(float), shock.state(pulse)
        starts = [
            (2 * k + 1) * shock.steps // (2 * _WINDOWS) - window // 2 for k in range(_WINDOWS)
        ]
        user = shock.stepper.operators.to_user
        self._windows = [(user(states[m]), factors[m : m + window]) for m in starts]
        self._ends = [user(states[m + window])[0] for m in starts]
        #: Every solver that was tried, with its time, and the best settings by contender.
        self.trials: Rows = []
        self.settings: dict[str, Settings] = {}

    def forward(self, peers: Mapping[str, ModuleType]) -> Rows:
        """`peers` are modules with `SOLVERS` and a `stepper`, by the contender's name."""
        case, steps = self.case, self._shock.steps
        petsc = Discretisation(case.heart.mesh, path="petsc", lumped=case.space.lumped)
        steppers = {"defib, PETSc path": own.stepper(case.heart, case.load, petsc, self.step)}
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
                "ms a step": 1e3 * np.median(each),
                "s a sweep": steps * np.median(each),
                **ratio("Times defib's", each, per_step[_OWN]),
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
                spent = spent + state if stage == "adjoint" else spent
                rows.append(
                    {
                        "Contender": name,
                        "Quantity": "gradient, with the state" if stage == "adjoint" else stage,
                        "Steps timed": steps,
                        "ms a step": 1e3 * np.median(spent) / steps,
                        **ratio("Its own state sweeps", spent, state),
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
        short = Shock(self._shock.stepper, self._initial, self.case.load[None], steps)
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

    def _quickest(self, name: str, module: ModuleType) -> Advance:
        """Try a step of every solver, then race the close ones, and the best with other flags."""
        state, factors = self._windows[0]
        default, optimising = COMPILER_FLAGS
        steppers = {
            (solver, optimising): module.stepper(self.case, self.step, solver, optimising)
            for solver in module.SOLVERS
        }

        def timed(keys: Iterable[Settings], steps: int, rounds: int) -> dict[Settings, float]:
            actions = {key: partial(steppers[key], state, factors[:steps]) for key in keys}
            return {k: float(np.median(t)) / steps for k, t in race(actions, rounds).items()}

        seconds = timed(steppers, 1, 3)
        best = min(seconds, key=seconds.__getitem__)
        steppers[best[0], default] = module.stepper(self.case, self.step, best[0], default)
        close = [key for key in steppers if seconds.get(key, 0) < 2 * seconds[best]]
        finals = timed(close, len(factors), self._rounds)
        self.trials += [
            {"Contender": name, "Solver": solver, "Flags": flags, "ms a step": 1e3 * spent}
            for (solver, flags), spent in (seconds | finals).items()
        ]
        self.settings[name] = min(finals, key=finals.__getitem__)
        return steppers[self.settings[name]]


def _state(shock: Shock, pulse: Floats) -> float:
    shock.release()
    return shock.value(pulse)


def _relative(value: Any, expected: Any) -> float:
    return float(np.linalg.norm(np.ravel(value) - np.ravel(expected)) / np.linalg.norm(expected))
