"""The four sweeps of the split stepper. `split_scheme` has their equations."""

import weakref
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from defib.base.arrays import Combination, Floats
from defib.base.errors import SolverError
from defib.cells.rush_larsen import STEP
from defib.cells.term import parameter
from defib.heart.heart import Heart
from defib.kernels import nodal
from defib.simulation.diffusion import HalfStep, make_diffusion
from defib.simulation.discretisation import Discretisation
from defib.simulation.split_scheme import nodal_map
from defib.simulation.stepper import Forcing, Frame, Frames, onward, unforced

Changes = Mapping[str, Floats] | None
#: A state that the potential hardly feels can blow up with no solve failing.
_STEPS_BETWEEN_CHECKS = 100


class Split:
    """The `Stepper` of models with any number of states. It keeps all in double precision."""

    def __init__(
        self, heart: Heart, discretisation: Discretisation, step: float, tolerance: float = 0.0
    ) -> None:
        self.heart = heart
        self.step = step
        self.counts: Counter[str] = Counter()
        self._discretisation = discretisation
        self._diffusion = make_diffusion(heart, discretisation, step, tolerance)
        self.operators = self._diffusion.operators
        by_node = {name: value for name, value in heart.values.items() if np.ndim(value)}
        self._names = tuple(by_node)
        self._fields = self._stacked({n: self.operators.to_local(x) for n, x in by_node.items()})
        self._numbers = {
            parameter(n): float(x) for n, x in heart.values.items() if n not in by_node
        }
        self._numbers[STEP] = step
        self._zero = np.zeros((len(heart.cell.states), self.operators.size))
        self._kernels: dict[tuple[Any, ...], nodal.NodalKernel] = {}
        self._spare: list[Floats] = []

    def zero_frame(self, single: bool = False) -> Frame:
        return self._zero

    def state(
        self,
        start: int,
        frame: Frame,
        load: Forcing = unforced,
        known: Mapping[int, Floats] | None = None,
        end: int | None = None,
    ) -> Iterator[Frame]:
        """The states after step `start`. Potentials in `known` need no solve, and come first."""
        react, half_step = self._kernel(), None
        for m in onward(start, end):
            before, frame = frame, self._new_frame()
            react(self._fields, before, frame)
            if known and m in known and half_step is None:
                frame[0] = known[m]
            else:
                half_step = half_step or self._diffusion.sweep(before[0])
                if not self._forward(half_step, before, frame, load(m)):
                    raise self._blown_up(m, before)
            if m % _STEPS_BETWEEN_CHECKS == 0 and self._lost(frame):
                raise self._blown_up(m, frame)
            self.counts["state_steps"] += 1
            yield frame

    def tangent(
        self,
        start: int,
        frame: Frame,
        state: Frames,
        load: Forcing = unforced,
        single: bool = False,
        changes: Changes = None,
        *,
        end: int,
    ) -> Iterator[Frame]:
        """The states' derivatives, for a change `load` and local `changes` of parameters."""
        react, rows = self._kernel(False, tuple(changes or ())), self._stacked(changes)
        half_step = self._diffusion.sweep(frame[0])
        for m in onward(start, end):
            before, frame = frame, self._new_frame()
            react(self._fields, state[m - 1], rows, before, frame)
            if not self._forward(half_step, before, frame, load(m)):
                raise self._unbounded(m)
            yield frame

    def adjoint(
        self, start: int, frame: Frame, last: int, state: Frames, source: Forcing, end: int = 1
    ) -> Iterator[Frame]:
        """(p, q) before step `start`. Both are zero at step `last` + 1."""
        react, half_step = self._kernel(True), self._diffusion.sweep(frame[0])
        for m in range(start - 1, end - 1, -1):
            after, frame = frame, self._new_frame()
            react(self._fields, state[m], *self._weights(after), frame)
            yield self._backward(half_step, after, frame, source(m), m)

    def second_adjoint(
        self,
        last: int,
        state: Frames,
        adjoint: Frames,
        tangent: Frames,
        source: Forcing,
        single: bool = False,
        changes: Changes = None,
    ) -> Iterator[Frame]:
        """(dp, dq) from step `last` down to step 1. `changes` are the tangent's."""
        react, rows = self._kernel(True, tuple(changes or ())), self._stacked(changes)
        frame = self._zero
        half_step = self._diffusion.sweep(frame[0])
        for m in range(last, 0, -1):
            after, frame = frame, self._new_frame()
            point = state[m], *self._weights(adjoint[m + 1])
            react(self._fields, *point, rows, tangent[m], *self._weights(after), frame)
            yield self._backward(half_step, after, frame, source(m), m)

    def parameter_gradient(
        self, name: str, state: Frames, adjoint: Iterable[tuple[int, Frame]]
    ) -> Floats:
        """The cost's derivatives in a parameter's local nodal values, from each step's adjoint."""
        react, (total, part) = self._kernel(True, None, name), np.zeros((2, self.operators.size))
        for m, frame in adjoint:
            react(self._fields, state[m - 1], *self._weights(frame), part)
            total += part
        return total

    def parameter_hessian_action(
        self,
        name: str,
        state: Frames,
        adjoint: Frames,
        tangent: Frames,
        second_adjoint: Iterable[tuple[int, Frame]],
        changes: Changes = None,
    ) -> Floats:
        """The change of `parameter_gradient` along the tangent, whose `changes` these are."""
        react, rows = self._kernel(True, tuple(changes or ()), name), self._stacked(changes)
        total, part = np.zeros((2, self.operators.size))
        for m, frame in second_adjoint:
            point = state[m - 1], *self._weights(adjoint[m])
            react(self._fields, *point, rows, tangent[m - 1], *self._weights(frame), part)
            total += part
        return total

    def set_parameter(self, name: str, values: Floats) -> None:
        """Replace the local values of a parameter that varies by node."""
        self._fields[self._names.index(name)] = values

    def _kernel(self, *which: Any) -> nodal.NodalKernel:
        if which not in self._kernels:
            given = nodal_map(self.heart.cell, self._names, *which), self._numbers
            self._kernels[which] = (
                nodal.interpreted(*given)
                if self._discretisation.path == "petsc"
                else nodal.compiled(*given, self.operators.size, self._discretisation.threads)
            )
        return self._kernels[which]

    def _stacked(self, rows: Changes) -> Floats:
        return np.array([*(rows or {}).values()], float).reshape(
            len(rows or ()), self.operators.size
        )

    def _weights(self, adjoint: Frame) -> tuple[Floats, Frame]:
        return self.operators.apply_mass(adjoint[0]), adjoint

    def _new_frame(self) -> Frame:
        """Unset. It reuses a dropped frame's memory, which the system would clear again."""
        memory = self._spare.pop() if self._spare else np.empty(self._zero.size)
        flat = np.frombuffer(memory.data)  # the base of all views, unlike a view of `memory`
        weakref.finalize(flat, _keep, self._spare, memory).atexit = False
        return flat.reshape(self._zero.shape)

    def _forward(
        self, half_step: HalfStep, before: Frame, frame: Frame, load: Combination | None
    ) -> bool:
        half = load and Combination([self.step / 2 * x for x in load.factors], load.rows)
        return _mirror(before[0], half_step(frame[0], half), frame[0])

    def _backward(
        self, half_step: HalfStep, after: Frame, frame: Frame, source: Combination | None, m: int
    ) -> Frame:
        if source is not None:
            frame[0] += np.dot(*source)
        if not _mirror(after[0], half_step(after[0], Combination((0.5,), frame[:1])), frame[0]):
            raise self._unbounded(m)
        return frame

    def _lost(self, frame: Frame) -> list[str]:
        """The states that are no longer numbers somewhere."""
        rows = zip(self.heart.cell.states, ~np.isfinite(frame), strict=True)
        return [name for name, row in rows if self.operators.largest(row.astype(float))]

    def _blown_up(self, m: int, frame: Frame) -> SolverError:
        """It names a state that has left the numbers or its sign, or else the potential."""
        cell, largest = self.heart.cell, self.operators.largest
        names = self._lost(frame)
        if largest(np.abs(frame[0] - cell.rest[0])) < 10 * (cell.peak - cell.rest[0]):
            rows = zip(cell.states, cell.rest, frame, strict=True)
            names += [name for name, rest, row in rows if rest > 0 and largest(-row) > 0]
        return SolverError(
            f"the state '{[*names, cell.states[0]][0]}' of the {cell.name} model blew up by "
            f"t = {m * self.step:g} ms; shorten the time step of {self.step:g} ms, weaken the "
            "stimulus, give the cell shock currents, or check that state's rate"
        )

    def _unbounded(self, m: int) -> SolverError:
        return SolverError(
            f"a derivative grew without bound in the step to t = {m * self.step:g} ms: a time step "
            f"of {self.step:g} ms is too long for the {self.heart.cell.name} model; shorten it"
        )


def _mirror(known: Floats, middle: Floats | None, other: Floats) -> bool:
    """Sets `other` to the step's other end, if there is a middle."""
    if middle is not None:
        np.subtract(middle, known, out=other)
        other += middle
    return middle is not None


def _keep(spare: list[Floats], memory: Floats) -> None:
    if len(spare) < 2:
        spare.append(memory)
