"""Error against CPU time where schemes differ: the free wave on a sheet, for a short time.

The time error is the distance from the same contender on the same mesh with a far shorter step.
The whole error is the distance, at the problem's own nodes, from a fine-mesh reference.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from defib import Heart
from defib.base.arrays import Floats
from defib.figures.style import COLOURS, figure
from defib.geometry.slab import slab
from defib.simulation.discretisation import Discretisation
from defib.simulation.stepper import Frame
from peers import own
from peers.case import Advance, Case, race

_IMPLICIT_STEPS = (0.16, 0.08, 0.04, 0.02, 0.01)
_EXPLICIT_STEPS = (0.02, 0.01, 0.005, 0.0025)  # the longest is near the limit of stability


class Level:
    """The sheet with each cell cut `factor` times along each axis, and the same initial wave."""

    def __init__(self, heart: Heart, initial: Frame, factor: int) -> None:
        assert heart.mesh.grid is not None
        grid, size = np.array(heart.mesh.grid), np.ptp(heart.mesh.points, axis=0)
        self.factor = factor
        self.mesh = slab(size.tolist(), (factor * grid).tolist(), unit=heart.mesh.unit)
        self._shape = factor * grid[::-1] + 1
        axes = [np.linspace(0, length, n + 1) for length, n in zip(size, grid, strict=True)]
        v, w = (
            RegularGridInterpolator(axes, f.reshape(grid[::-1] + 1).T, "linear", False, None)
            for f in initial
        )
        self.initial = np.array([v(self.mesh.points), w(self.mesh.points)])
        self._consistent = Discretisation(self.mesh)
        no_load = np.zeros(len(self.mesh.points))
        self.case = Case(heart.replace(mesh=self.mesh), self._consistent.space, no_load)

    def defib(self, step: float, **options: Any) -> Advance:
        chosen = Discretisation(self.mesh, **options) if options else self._consistent
        return own.stepper(self.case, step, chosen)

    def solve(self, advance: Advance, steps: int) -> Floats:
        """The last potential, at the nodes of the uncut sheet."""
        potential = advance(self.initial, np.zeros(steps))[0]
        return potential.reshape(self._shape)[:: self.factor, :: self.factor].ravel()


@dataclass(frozen=True)
class Contender:
    name: str
    level: Level
    build: Callable[[float], Advance]
    steps: tuple[float, ...]
    #: Gives the potential without time error, where that error is wanted.
    limit: Callable[[], Floats] | None = None


class Accuracy:
    def __init__(self, heart: Heart, initial: Frame, horizon: float, rounds: int) -> None:
        self._horizon, self._rounds = horizon, rounds
        self._levels = [Level(heart, initial, factor) for factor in (1, 2, 4)]
        coarse, fine = (self._limit(each, each.defib, 0.005)() for each in self._levels[1:])
        self._reference = fine + (fine - coarse) / 3  # Richardson, for second order in space
        self._distance = self._levels[0].case.distance
        #: The size of that extrapolation: whole errors near it are uncertain.
        self.uncertainty = self._distance(fine, self._reference)

    def rows(self, peers: Mapping[str, ModuleType], beat_settings: Any) -> list[dict[str, Any]]:
        rows: list[dict[str, Any]] = []
        actions: dict[str, Callable[[], object]] = {}
        for each in self._contenders(peers, beat_settings):
            for step in each.steps:
                solve = partial(each.level.solve, each.build(step), round(self._horizon / step))
                potential, actions[str(len(rows))] = solve(), solve
                rows.append(
                    {
                        "Contender": each.name,
                        "Mesh refined": each.level.factor,
                        "Step, ms": step,
                        "Time error": each.limit and self._distance(potential, each.limit()),
                        "Whole error": self._distance(potential, self._reference),
                    }
                )
        seconds = map(np.median, race(actions, self._rounds).values())
        return [row | {"CPU ms": 1e3 * spent} for row, spent in zip(rows, seconds, strict=True)]

    def _limit(
        self, level: Level, build: Callable[[float], Advance], step: float
    ) -> Callable[[], Floats]:
        return cache(lambda: level.solve(build(step), round(self._horizon / step)))

    def _contenders(
        self, peers: Mapping[str, ModuleType], beat_settings: Any
    ) -> Iterator[Contender]:
        level, finer, finest = self._levels
        limit = self._limit(level, level.defib, 0.01 / 16)
        yield Contender("defib", level, level.defib, _IMPLICIT_STEPS, limit)
        yield Contender("defib", finer, finer.defib, _IMPLICIT_STEPS[1:4])
        loose = partial(level.defib, tolerance=1e-5)
        yield Contender("defib, tolerance 1e-5", level, loose, _IMPLICIT_STEPS, limit)
        loose = partial(finer.defib, tolerance=1e-5)
        yield Contender("defib, tolerance 1e-5", finer, loose, _IMPLICIT_STEPS[1:4])
        lumped = partial(level.defib, lumped=True)
        limit = self._limit(level, lumped, 0.01 / 16)
        yield Contender("defib, lumped mass", level, lumped, _IMPLICIT_STEPS, limit)
        if beat := peers.get("fenicsx_beat"):
            solver, flags = beat_settings
            godunov = partial(beat.stepper, level.case, solver=solver, flags=flags)
            strang = partial(godunov, strang=True)
            limit = self._limit(level, strang, 0.005)
            yield Contender("fenicsx-beat, Godunov", level, godunov, _IMPLICIT_STEPS[1:4], limit)
            yield Contender("fenicsx-beat, Strang", level, strang, _IMPLICIT_STEPS[:4], limit)
        if wave := peers.get("finite_wave"):
            build = partial(wave.stepper, level.case)
            limit = self._limit(level, build, _EXPLICIT_STEPS[-1] / 16)
            yield Contender("Finitewave", level, build, _EXPLICIT_STEPS, limit)
            yield Contender("Finitewave", finer, partial(wave.stepper, finer.case), (0.005, 0.0025))
            yield Contender("Finitewave", finest, partial(wave.stepper, finest.case), (0.002,))


def draw(rows: list[dict[str, Any]], uncertainty: float, horizon: float, path: Path) -> None:
    colours = dict(zip(dict.fromkeys(row["Contender"] for row in rows), COLOURS, strict=False))
    styles = {1: "o-", 2: "s--", 4: "^:"}
    titles = {
        "Time error": "Time error: against its own limit on the same mesh",
        "Whole error": "Whole error: against a fine-mesh reference",
    }
    with figure(path, 8.5, 4.4) as drawing:
        panels = drawing.subplots(1, 2)
        for axes, (error, title) in zip(panels, titles.items(), strict=True):
            curves: dict[tuple[str, int], list[tuple[float, float]]] = {}
            for row in rows:
                if row[error] is not None:
                    key = row["Contender"], row["Mesh refined"]
                    curves.setdefault(key, []).append((row["CPU ms"], row[error]))
            for (name, factor), points in curves.items():
                label = name if error == "Time error" else None
                axes.loglog(*np.transpose(points), styles[factor], c=colours[name], label=label)
            axes.set(title=title, xlabel=f"CPU time for {horizon:g} ms of the wave (ms)")
            axes.grid()
        panels[0].set_ylabel("Relative L² error of the potential")
        panels[1].axhline(uncertainty, c="0.6", lw=1, label="uncertainty of the reference")
        for factor in (2, 4):
            panels[1].plot([], [], styles[factor], c="0.3", label=f"mesh {factor} times finer")
        drawing.legend(loc="outside lower center", ncols=3)
