"""The four sweeps of the Crank–Nicolson stepper. `scheme` has their equations."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import chain, islice
from operator import itemgetter

import numpy as np

from defib.base.arrays import Combination, Floats
from defib.base.errors import SolverError
from defib.base.forms import Equation, Form
from defib.heart.heart import Heart
from defib.simulation.discretisation import Discretisation
from defib.simulation.operators import Kernel, StepSolver
from defib.simulation.scheme import parameter_symbol, scheme_of
from defib.simulation.stepper import Forcing, Frame, Frames, onward, unforced

#: The fields that a single-precision sweep keeps in single precision.
_SINGLE_FIELDS = frozenset(("dv", "dw", "dv0", "dw0", "dv1", "dp", "dq", "dp1", "dq1"))
_NOTHING = Form(())
_NEWTON = "Newton's method for the potential"
_MOST_ITERATIONS = 25
#: Newton's method squares the gate's error, so a change this small leaves rounding only.
_GATE_CHANGE = 1e-7


class CrankNicolson:
    """The `Stepper` of two-variable models. Its frames are (v, w), (p, q) or their derivatives."""

    def __init__(
        self, heart: Heart, discretisation: Discretisation, step: float, tolerance: float = 0.0
    ) -> None:
        self.heart = heart
        self.step = step
        self.counts: Counter[str] = Counter()
        self.scheme = scheme_of(heart.cell)
        self._tolerance = max(tolerance, discretisation.tolerance)
        named = {parameter_symbol(name).name: value for name, value in heart.values.items()}
        numbers = {name: float(value) for name, value in named.items() if np.ndim(value) == 0}
        conductivity = heart.diffusivity.tensor(heart.mesh)
        self.operators = discretisation.operators(conductivity, step / 2, {"tau": step, **numbers})
        #: The parameters that vary by node, under their symbols' names.
        self.coefficients = {
            name: self.operators.to_local(value) for name, value in named.items() if np.ndim(value)
        }
        zero = np.zeros((2, self.operators.size))
        self._zeros: list[Floats] = [zero, zero.astype(self.operators.single_type)]
        self._kernels: dict[Form, Kernel] = {}

    def zero_frame(self, single: bool = False) -> Frame:
        return self._zeros[single]

    def kernel(self, form: Form) -> Kernel:
        if form not in self._kernels:
            self._kernels[form] = self.operators.compile(form)
        return self._kernels[form]

    def state(
        self,
        start: int,
        frame: Frame,
        load: Forcing = unforced,
        known: Mapping[int, Floats] | None = None,
        end: int | None = None,
    ) -> Iterator[Frame]:
        """(v, w) after step `start`. Potentials in `known` need no solve, and must come first."""
        fields, steps = dict(self.coefficients), onward(start, end)
        for m in steps:
            if not known or m not in known:
                yield from self._solved_states(chain([m], steps), frame, load)
                return
            fields.update(v=known[m], v0=frame[0], w0=frame[1])
            frame = np.array([known[m], self._gate(fields, m)])
            self.counts["state_steps"] += 1
            yield frame

    def _solved_states(self, steps: Iterator[int], frame: Frame, load: Forcing) -> Iterator[Frame]:
        scheme, fields = self.scheme, dict(self.coefficients)
        gate = scheme.gate if scheme.gate_is_linear else _NOTHING
        solver = self._solver(scheme.state, "v", frame[0], then=gate)

        def add(m: int, before: Frame) -> Frame:
            fields["v0"], fields["w0"] = _rows(before)
            self.counts["state_steps"] += 1
            results = solver.add(fields, self._over_step(load(m)))
            if scheme.gate_is_linear:
                return results
            if solver.finish():
                raise self._diverged(_NEWTON, m, solver.failure)
            return np.array([results[0], self._gate(fields, m)])

        if not scheme.gate_is_linear:
            solver.batch = 1
        return self._march(solver, add, steps, frame, _NEWTON)

    def tangent(
        self,
        start: int,
        frame: Frame,
        state: Frames,
        load: Forcing = unforced,
        single: bool = False,
        changes: Mapping[str, Floats] | None = None,
        *,
        end: int,
    ) -> Iterator[Frame]:
        """(dv, dw) after step `start`, for a change `load` of the stimulus.

        `changes` holds local changes of parameters, by name. `frame` must suit `single`.
        """
        changes = changes or {}
        residual, gate = self.scheme.tangent(tuple(changes))
        solver = self._solver(residual, "dv", frame[0], single, gate)
        fields = self.coefficients | {f"d{parameter_symbol(n)}": c for n, c in changes.items()}

        def add(m: int, before: Frame) -> Frame:
            fields["v0"], fields["w0"] = _rows(state[m - 1])
            fields["v"], fields["w"] = _rows(state[m])
            fields["dv0"], fields["dw0"] = _rows(before)
            return solver.add(fields, self._over_step(load(m)))

        return self._march(solver, add, onward(start, end), frame)

    def adjoint(
        self, start: int, frame: Frame, last: int, state: Frames, source: Forcing, end: int = 1
    ) -> Iterator[Frame]:
        """(p, q) before step `start`. Both are zero at step `last` + 1."""
        solver, fields = self._solver(self.scheme.adjoint, "p", frame[0]), dict(self.coefficients)
        states = _backwards(state, start - 1, last)

        def add(m: int, after: Frame) -> Frame:
            fields["v1"], fields["v"], fields["w"], fields["w0"] = next(states)
            fields["p1"], fields["q1"] = _rows(after)
            return solver.add(fields, source(m))

        return self._march(solver, add, iter(range(start - 1, end - 1, -1)), frame)

    def second_adjoint(
        self,
        last: int,
        state: Frames,
        adjoint: Frames,
        tangent: Frames,
        source: Forcing,
        single: bool = False,
    ) -> Iterator[Frame]:
        """(dp, dq) from step `last` down to step 1. `tangent` must be as precise as this sweep."""
        fields, frame = dict(self.coefficients), self.zero_frame(single)
        solver = self._solver(self.scheme.second_adjoint, "dp", frame[0], single)
        states, tangents = (_backwards(frames, last, last) for frames in (state, tangent))

        def add(m: int, after: Frame) -> Frame:
            fields["v1"], fields["v"], fields["w"], fields["w0"] = next(states)
            fields["dv1"], fields["dv"], fields["dw"], fields["dw0"] = next(tangents)
            fields["p1"], fields["q1"] = _rows(adjoint[m + 1])
            fields["p"], fields["q"] = _rows(adjoint[m])
            fields["dp1"], fields["dq1"] = _rows(after)
            return solver.add(fields, source(m))

        return self._march(solver, add, iter(range(last, 0, -1)), frame)

    def parameter_gradient(
        self, name: str, state: Frames, adjoint: Iterable[tuple[int, Frame]]
    ) -> Floats:
        """The cost's derivatives in a parameter's local nodal values, from each step's adjoint."""
        add_step = self.kernel(self.scheme.parameter_gradient(name))
        fields = self.coefficients | {"total": self.zero_frame()[0]}
        for m, (p, q) in adjoint:
            fields["v"], fields["w"] = _rows(state[m])
            fields["v0"], fields["w0"] = _rows(state[m - 1])
            fields.update(p=p, q=q)
            (fields["total"],) = add_step(fields)
        return fields["total"]

    def set_parameter(self, name: str, values: Floats) -> None:
        """Replace the local values of a parameter that varies by node."""
        self.coefficients[parameter_symbol(name).name][:] = values

    def _over_step(self, load: Combination | None) -> Combination | None:
        return load and Combination([self.step * factor for factor in load.factors], load.rows)

    def _solver(
        self,
        residual: Form,
        unknown: str,
        start: Floats,
        single: bool = False,
        then: Form = _NOTHING,
    ) -> StepSolver:
        equation = Equation(residual, unknown, self.scheme.weight, then)
        return self.operators.solver(equation, start, self._tolerance, _single_fields(single))

    def _march(
        self,
        solver: StepSolver,
        add: Callable[[int, Frame], Frame],
        steps: Iterator[int],
        frame: Frame,
        method: str = "the linear solver for a derivative",
    ) -> Iterator[Frame]:
        """`add` gives the solver a step and the frame that it follows, a batch ahead of need."""
        while batch := list(islice(steps, solver.batch)):
            frames = []
            for m in batch:
                frames.append(frame := add(m, frame))
            unsolved = solver.finish()
            yield from frames[: len(batch) - unsolved]
            if unsolved:
                raise self._diverged(method, batch[-unsolved], solver.failure)

    def _gate(self, fields: dict[str, Floats], m: int) -> Floats:
        gate = self.kernel(self.scheme.gate)
        if self.scheme.gate_is_linear:
            return gate(fields)[0]
        fields["w"] = fields["w0"]
        for _ in range(_MOST_ITERATIONS):
            fields["w"], squared_change = gate(fields)
            if self.operators.largest(squared_change) < _GATE_CHANGE**2:
                return fields["w"]
        raise self._diverged("Newton's method for the gate", m)

    def _diverged(self, solver: str, m: int, cause: str = "") -> SolverError:
        if cause:
            return SolverError(f"in the step to t = {m * self.step:g} ms, {cause}")
        return SolverError(
            f"{solver} diverged in the step to t = {m * self.step:g} ms: a time step of "
            f"{self.step:g} ms is too long for the {self.heart.cell.name} model under this "
            "stimulus; shorten the step or weaken the stimulus"
        )


#: Several times quicker than unpacking an array.
_rows = itemgetter(0, 1)


def _single_fields(single: bool) -> frozenset[str]:
    return _SINGLE_FIELDS if single else frozenset()


def _backwards(frames: Frames, first: int, last: int) -> Iterator[tuple[Floats, ...]]:
    """(v₁, v, w, w₀) from step `first` down, fetched newest first as trajectories prefer."""
    v1, (v, w) = frames[min(first + 1, last)][0], _rows(frames[first])
    for m in range(first, 0, -1):
        v0, w0 = _rows(frames[m - 1])
        yield v1, v, w, w0
        v1, v, w = v, v0, w0
