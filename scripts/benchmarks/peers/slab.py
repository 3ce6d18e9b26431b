"""Niederer's slab as each contender meets it, and the times at which its points activate."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray

from defib import Box, Heart, Monodomain, slab
from defib.base.arrays import Combination, Floats
from defib.geometry.mesh import CellType
from defib.simulation.discretisation import Discretisation
from defib.simulation.split import Split

SIZE = np.array([20.0, 7.0, 3.0])
#: 192 places that are nodes of every mesh, in mm.
POINTS = np.array(list(product(range(0, 21, 4), range(8), range(4))), float)
#: In mV/ms, and ms.
_STRENGTH, _LASTS = 50_000 / 1400, 2.0
_LATEST = 100.0


@dataclass(frozen=True, eq=False)
class Slab:
    """With so many cells a mm across the fibres. Along them cells are as much longer as fronts."""

    density: int
    cell_type: CellType = "hexahedron"

    @cached_property
    def cells(self) -> NDArray[np.int64]:
        return np.array(
            [5 * round(self.density * 20 / 2.75 / 5), 7 * self.density, 3 * self.density]
        )

    @cached_property
    def heart(self) -> Heart:
        mesh = slab(SIZE.tolist(), self.cells.tolist(), self.cell_type)
        return Heart(mesh, "ten-tusscher-2006-epi", Monodomain(0.133418, 0.0176062, unit="S/m"))

    @cached_property
    def discretisation(self) -> Discretisation:
        return Discretisation(self.heart.mesh)

    @cached_property
    def load(self) -> Floats:
        return _STRENGTH * self.discretisation.load(Box((0, 0, 0), (1.5, 1.5, 1.5)))

    @cached_property
    def watched(self) -> NDArray[np.intp]:
        """The nodes at `POINTS`."""
        places = np.rint(POINTS / SIZE * self.cells).astype(int)
        return np.ravel_multi_index(tuple(places.T), tuple(self.cells + 1), order="F")


def is_stimulated(m: int, step: float) -> bool:
    """In step m, from 0. The step must go into the stimulus a whole number of times."""
    return (m + 0.5) * step < _LASTS


#: From a slab and a step, the potentials at `POINTS` after each step.
Contender = Callable[[Slab, float], Iterator[Floats]]


def activation(potentials: Iterator[Floats], step: float) -> tuple[Floats, float]:
    """The times of passing 0 mV, and the CPU seconds after the first step, which compiles."""
    earlier, times = next(potentials), np.full(len(POINTS), np.nan)
    start = time.process_time()
    for m, now in enumerate(potentials, 1):
        new = np.isnan(times) & (now > 0)
        times[new] = step * (m - earlier[new] / (now - earlier)[new])
        if not np.isnan(times).any() or m * step > _LATEST or not np.isfinite(now).all():
            break
        earlier = now
    return times, time.process_time() - start


def split_steps(case: Slab, step: float, lumped: bool = False) -> Iterator[Floats]:
    """defib's."""
    heart = case.heart
    stepper = Split(heart, Discretisation(heart.mesh, lumped=lumped), step)
    to_local = stepper.operators.to_local
    load = Combination([1.0], to_local(case.load[None]))
    watched = np.argsort(to_local(np.arange(len(case.load), dtype=float)))[case.watched]
    start = to_local(heart.resting_state())
    for frame in stepper.state(0, start, lambda m: load if is_stimulated(m - 1, step) else None):
        yield frame[0, watched]
