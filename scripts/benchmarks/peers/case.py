"""What every contender is given, and how it is timed."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import scipy.sparse.linalg

from defib import Heart
from defib.base.arrays import Floats
from defib.base.cache import cache_folder
from defib.control.problem import DesignProblem
from defib.fem.space import Space
from defib.jobs.pulse.problem import open_problem
from defib.simulation.stepper import Frame

#: From a state, one step for each factor on the stimulus. States are in the user's node order.
Advance = Callable[[Frame, Floats], Frame]

PROBLEMS = Path(__file__).parents[3] / "problems"
_Key = TypeVar("_Key")
COMPILER_FLAGS = {"-O2": ["-O2", "-g0"], "-O3 -march=native": ["-O3", "-march=native", "-g0"]}


@dataclass(frozen=True, eq=False)
class Case:
    """A heart whose parameters are numbers, and a stimulus as a load in the user's node order."""

    heart: Heart
    space: Space
    load: Floats

    @cached_property
    def stimulus(self) -> Floats:
        """The local field that has this load, so that a UFL form applies the same current."""
        load = self.load[self.space.nodes]
        return scipy.sparse.linalg.cg(self.space.mass, load, rtol=1e-14)[0]

    @cached_property
    def volumes(self) -> Floats:
        """Of the nodes, in the user's order."""
        return self.space.to_user(self.space.mass @ np.ones(len(self.load)))

    @cached_property
    def conductivity(self) -> Any:
        return self.space.tensor_field(self.heart.diffusivity.tensor(self.heart.mesh))

    @cached_property
    def parameters(self) -> dict[str, Any]:
        return self.heart.values

    def equations(self, v: Any, w: Any) -> tuple[Any, Any]:
        return self.heart.cell.equations(v, w, self.parameters)

    def distance(self, potential: Floats, reference: Floats) -> float:
        """In L², relative to the reference."""
        squares = self.volumes @ (potential - reference) ** 2, self.volumes @ reference**2
        return float(np.sqrt(squares[0] / squares[1]))


def shipped(name: str, overrides: dict[str, Any] | None = None) -> DesignProblem:
    with open_problem(PROBLEMS / f"{name}.toml", overrides) as read:
        return read.design


def jit_options(flags: str) -> dict[str, Any]:
    folder = cache_folder("benchmark-forms")
    return {"cffi_extra_compile_args": COMPILER_FLAGS[flags], "cache_dir": folder}


def race(actions: Mapping[_Key, Callable[[], object]], rounds: int) -> dict[_Key, Floats]:
    """Each action's CPU time in each round. They take turns, so that all meet the same machine."""
    seconds = {name: np.empty(rounds) for name in actions}
    for turn in range(rounds):
        for name, action in actions.items():
            start = time.process_time()
            action()
            seconds[name][turn] = time.process_time() - start
    return seconds


def ratio(title: str, seconds: Floats, reference: Floats) -> dict[str, Any]:
    """Columns for the ratios within each round, which a slow spell of the machine leaves alone."""
    lower, middle, upper = np.percentile(seconds / reference, [25, 50, 75])
    return {title: float(middle), "Quartiles": f"{lower:.3g} to {upper:.3g}"}
