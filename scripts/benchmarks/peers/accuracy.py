"""CPU time at equal error, where schemes differ: a free re-entry, followed for a short time.

Every contender is offered the same meshes, steps and tolerances, and either mass matrix. The error
is the distance, at the problem's own nodes, from a reference extrapolated from finer meshes.
"""

import math
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from defib import Heart
from defib.base.arrays import Floats
from defib.base.errors import SolverError
from defib.figures.style import COLOURS, figure
from defib.geometry.refine import refine
from defib.simulation.discretisation import Discretisation
from defib.simulation.stepper import Frame
from peers import own
from peers.case import Advance, Case, race, ratio

Rows = list[dict[str, Any]]
_TOLERANCES = (1e-3, 1e-5)
#: Each setting is tried with 1, 2, 4, … steps, until its error is that of the mesh.
_MOST_HALVINGS, _SETTLED = 11, 0.97
_MASSES = {"consistent": False, "lumped": True}


class Level:
    """The heart with its edges halved so many times, and the same initial wave."""

    def __init__(self, heart: Heart, initial: Frame, halvings: int) -> None:
        self.halvings, mesh = halvings, refine(heart.mesh, halvings)
        assert mesh.origin is not None
        spread = mesh.origin.nodes.tocsc()
        self.heart, self._initial = heart.replace(mesh=mesh), (spread @ initial.T).T.copy()
        self._old_nodes = np.ravel(spread.argmax(axis=0))
        self._no_load = np.zeros(len(mesh.points))
        self._made: dict[bool, Discretisation] = {}

    @cached_property
    def case(self) -> Case:
        return Case(self.heart, Discretisation(self.heart.mesh).space, self._no_load)

    def defib(self, step: float, lumped: bool = False, tolerance: float = 1e-10) -> Advance:
        if lumped not in self._made:
            self._made[lumped] = Discretisation(self.heart.mesh, lumped=lumped)
        self._made[lumped].tolerance = tolerance
        return own.stepper(self.heart, self._no_load, self._made[lumped], step)

    def solve(self, advance: Advance, steps: int) -> Floats:
        """The last potential, at the nodes of the problem's own mesh."""
        return advance(self._initial, np.zeros(steps))[0][self._old_nodes]


@dataclass(frozen=True, eq=False)
class Trial:
    name: str
    setting: str
    level: Level
    build: Callable[[float], Advance]
    steps: int
    error: float
    seconds: float


class Accuracy:
    def __init__(self, heart: Heart, initial: Frame, horizon: float, steps: int) -> None:
        """The reference takes so many `steps`."""
        self._horizon, levels = horizon, [Level(heart, initial, k) for k in range(3)]
        coarse, fine = (each.solve(each.defib(horizon / steps), steps) for each in levels[1:])
        self._reference = fine + (fine - coarse) / 3  # Richardson, for second order in space
        self._levels, self._distance = levels[:2], levels[0].case.distance
        #: The size of that extrapolation: errors near it are uncertain.
        self.uncertainty = self._distance(fine, self._reference)
        self.trials: list[Trial] = []

    def try_all(self, peers: Mapping[str, ModuleType], finer: bool) -> None:
        """On the problem's mesh, and if `finer` on that with its edges halved."""
        for level in self._levels[: 1 + finer]:
            for name, setting, build in self._offers(level, peers):
                errors = [math.inf]
                for steps in (2**k for k in range(_MOST_HALVINGS)):
                    errors.append(self._try(name, setting, level, build, steps))
                    if errors[-1] < 0.2 and errors[-1] > _SETTLED * errors[-2]:
                        break

    def _try(self, name: str, setting: str, level: Level, build: Any, steps: int) -> float:
        """Its error; infinite if it blows up."""
        advance = build(self._horizon / steps)
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                level.solve(advance, 1)  # compiles and factorises
                start = time.process_time()
                potential = level.solve(advance, steps)
                seconds = time.process_time() - start
                error = self._distance(potential, self._reference)
        except (SolverError, RuntimeError):
            return math.inf
        if not error < 1:
            return math.inf
        self.trials.append(Trial(name, setting, level, build, steps, error, seconds))
        return error

    def _offers(
        self, level: Level, peers: Mapping[str, ModuleType]
    ) -> Iterator[tuple[str, str, Callable[[float], Advance]]]:
        for (mass, lumped), tolerance in product(_MASSES.items(), _TOLERANCES):
            build = partial(level.defib, lumped=lumped, tolerance=tolerance)
            yield "defib", f"{mass}, {tolerance:g}", build
        if beat := peers.get("fenicsx_beat"):
            solvers = [("Cholesky", 0.0), *product(("CG + Jacobi", "CG + ICC"), _TOLERANCES)]
            for (mass, lumped), (solver, tolerance), splitting in product(
                _MASSES.items(), solvers, ("Godunov", "Strang")
            ):
                options = "-O3 -march=native", splitting == "Strang", lumped, tolerance
                setting = f"{mass}, {splitting}, {solver}" + f", {tolerance:g}" * bool(tolerance)
                yield "fenicsx-beat", setting, partial(_beat, beat, level, solver, options)
        if "finite_wave" in peers and level.heart.mesh.grid is not None:
            yield "Finitewave", "explicit", partial(peers["finite_wave"].stepper, level.case)

    def at_errors(self, errors: Sequence[float], rounds: int) -> Rows:
        """Each contender's quickest setting that meets each error. Close ones race again."""
        rows: Rows = []
        for most in errors:
            finalists: list[Trial] = []
            for name in dict.fromkeys(each.name for each in self.trials):
                good = [each for each in self.trials if each.name == name and each.error <= most]
                finalists += sorted(good, key=lambda each: each.seconds)[:3]
            actions = {
                each: partial(each.level.solve, each.build(self._horizon / each.steps), each.steps)
                for each in finalists
            }
            race(actions, 1)
            seconds, best = race(actions, rounds), dict[str, Trial]()
            for each in sorted(finalists, key=lambda each: np.median(seconds[each])):
                best.setdefault(each.name, each)
            rows += [
                {
                    "Error at most": most,
                    "Contender": name,
                    "Edges halved": each.level.halvings,
                    "Step, ms": self._horizon / each.steps,
                    "Setting": each.setting,
                    "Error": each.error,
                    "CPU ms": 1e3 * np.median(seconds[each]),
                    **ratio("Times defib's", seconds[each], seconds.get(best.get("defib"), np.nan)),  # type: ignore[arg-type]
                }
                for name, each in best.items()
            ]
        return rows

    def fronts(self) -> Rows:
        """The trials that no other of the same contender beats in both time and error."""
        rows: Rows = []
        least: dict[str, float] = {}
        for each in sorted(self.trials, key=lambda each: each.seconds):
            if each.error < 0.99 * least.get(each.name, 0.1):
                least[each.name] = each.error
                setting = f"{each.level.halvings} halvings, {each.steps} steps, {each.setting}"
                row = {"Contender": each.name, "Setting": setting, "Error": each.error}
                rows.append(row | {"CPU ms": 1e3 * each.seconds})
        return rows


def _beat(beat: ModuleType, level: Level, solver: str, options: Any, step: float) -> Advance:
    return beat.stepper(level.case, step, solver, *options)


def draw(fronts: Mapping[str, Rows], path: Path) -> None:
    """A panel for each title."""
    colours = dict(zip(("defib", "fenicsx-beat", "Finitewave"), COLOURS, strict=False))
    with figure(path, 8.5, 3.8) as drawing:
        panels = drawing.subplots(1, len(fronts), squeeze=False)[0]
        for axes, (title, rows) in zip(panels, fronts.items(), strict=True):
            for name, colour in colours.items():
                if points := [(r["CPU ms"], r["Error"]) for r in rows if r["Contender"] == name]:
                    look = {"c": colour, "label": name, "drawstyle": "steps-post"}
                    axes.loglog(*np.transpose(points), "o-", **look)
            axes.set(title=title, xlabel="CPU time (ms)")
            axes.grid()
        panels[0].set_ylabel("Relative L² error of the potential")
        panels[0].legend()
