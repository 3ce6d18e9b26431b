"""The four sweeps: state, tangent, adjoint and second adjoint. `scheme` has their equations."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from itertools import count
from typing import Protocol

import numpy as np

from defib.arrays import Floats
from defib.errors import SolverError
from defib.forms import Form
from defib.tissue.discretisation import Discretisation
from defib.tissue.operators import Kernel
from defib.tissue.scheme import parameter_symbol, scheme_of
from defib.tissue.tissue import Tissue

#: Local vectors at one step: (v, w), (p, q), or their derivatives.
Frame = tuple[Floats, Floats]
#: A local vector for each step, or None for zero.
Forcing = Callable[[int], Floats | None]

#: The frames that a first guess is drawn from. Rough ones are too noisy for a high order.
_HISTORY, _ROUGH_HISTORY = 8, 6
_MOST_ITERATIONS = 25
#: Rough sweeps run in single precision, which supports no more than this.
_ROUGH_TOLERANCE = 3e-6
#: Newton's method squares the gate's error, so a change this small leaves rounding only.
_GATE_CHANGE = 1e-7


class Frames(Protocol):
    def __getitem__(self, step: int, /) -> Frame: ...


def unforced(step: int) -> None:
    return None


class Sweeps:
    """Steps of length `step` ms. Each sweep yields the frames that follow a given one."""

    def __init__(self, tissue: Tissue, discretisation: Discretisation, step: float) -> None:
        self.tissue = tissue
        self.step = step
        self.counts: Counter[str] = Counter()
        self.scheme = scheme_of(tissue.model)
        self._tolerance = discretisation.tolerance
        # Newton's error is about the square of its step, times this if all of it is at one node.
        self._concentration = len(tissue.mesh.points) ** 0.5
        values = tissue.model.values(tissue.parameters)
        named = {parameter_symbol(name).name: value for name, value in values.items()}
        numbers = {name: float(value) for name, value in named.items() if np.ndim(value) == 0}
        conductivity = tissue.conductivity.tensor(tissue.mesh)
        self.operators = discretisation.operators(conductivity, step / 2, {"tau": step, **numbers})
        #: The parameters that vary by node, under their symbols' names.
        self.coefficients = {
            name: self.operators.to_local(value) for name, value in named.items() if np.ndim(value)
        }
        self.zero = np.zeros(self.operators.size)
        self._kernels: dict[tuple[Form, bool], Kernel] = {}

    def to_local(self, state: Frame) -> Frame:
        return self.operators.to_local(state[0]), self.operators.to_local(state[1])

    def to_user(self, frame: Frame) -> Frame:
        return self.operators.to_user(frame[0]), self.operators.to_user(frame[1])

    def kernel(self, form: Form, rough: bool = False) -> Kernel:
        if (form, rough) not in self._kernels:
            self._kernels[form, rough] = self.operators.compile(form, rough)
        return self._kernels[form, rough]

    def state(
        self,
        start: int,
        frame: Frame,
        load: Forcing = unforced,
        known: Mapping[int, Floats] | None = None,
    ) -> Iterator[Frame]:
        """(v, w) after step `start`, without end. Potentials in `known` need no solve."""
        residual, gate = self.kernel(self.scheme.state), self.kernel(self.scheme.gate)
        fields = dict(self.coefficients)
        v, w = frame
        history = deque([v], _HISTORY)
        for m in count(start + 1):
            fields.update(v0=v, w0=w, load=self._or_zero(load(m)))
            if known and m in known:
                fields["v"] = known[m]
            else:
                fields["v"] = self.operators.extrapolate(history)
                if not self._newton(residual, fields):
                    fields["v"] = v.copy()  # a steep front can throw the extrapolation far off
                    if not self._newton(residual, fields):
                        raise self._diverged("Newton's method for the potential", m)
            v, w = fields["v"], self._advance_gate(gate, fields, m)
            history.appendleft(v)
            self.counts["state_steps"] += 1
            yield v, w

    def tangent(
        self,
        start: int,
        frame: Frame,
        state: Frames,
        load: Forcing = unforced,
        rough: bool = False,
        changes: Mapping[str, Floats] | None = None,
    ) -> Iterator[Frame]:
        """(dv, dw) after step `start`, for a change `load` of the stimulus.

        `changes` holds local changes of parameters, by name.
        """
        changes = changes or {}
        forms = self.scheme.tangent(tuple(changes))
        residual, gate = self.kernel(forms[0], rough), self.kernel(forms[1])
        fields = self.coefficients | {f"d{parameter_symbol(n)}": c for n, c in changes.items()}
        history = deque([frame[0]], _ROUGH_HISTORY if rough else _HISTORY)
        for m in count(start + 1):
            fields["v0"], fields["w0"] = state[m - 1]
            fields["v"], fields["w"] = state[m]
            fields.update(dv0=frame[0], dw0=frame[1], load=self._or_zero(load(m)))
            self._linear_solve(residual, fields, "dv", history, m, rough)
            frame = fields["dv"], gate(fields)[0]
            yield frame

    def adjoint(
        self, start: int, frame: Frame, last: int, state: Frames, source: Forcing
    ) -> Iterator[Frame]:
        """(p, q) before step `start`, down to step 1. Both are zero at step `last` + 1."""
        residual = self.kernel(self.scheme.adjoint)
        fields = dict(self.coefficients)
        history = deque([frame[0]], _HISTORY)
        for m in range(start - 1, 0, -1):
            fields.update(_around(state, m, last), p1=frame[0], q1=frame[1])
            fields["source"] = self._or_zero(source(m))
            q = self._linear_solve(residual, fields, "p", history, m, False)[1]
            frame = fields["p"], q
            yield frame

    def second_adjoint(
        self,
        last: int,
        state: Frames,
        adjoint: Frames,
        tangent: Frames,
        source: Forcing,
        rough: bool = False,
    ) -> Iterator[Frame]:
        """(dp, dq) from step `last` down to step 1."""
        residual = self.kernel(self.scheme.second_adjoint, rough)
        fields = dict(self.coefficients)
        frame = self.zero, self.zero
        history = deque([frame[0]], _ROUGH_HISTORY if rough else _HISTORY)
        for m in range(last, 0, -1):
            fields.update(_around(state, m, last), **_around(tangent, m, last, "d"))
            fields["p1"], fields["q1"] = adjoint[m + 1]
            fields["p"], fields["q"] = adjoint[m]
            fields.update(dp1=frame[0], dq1=frame[1], source=self._or_zero(source(m)))
            dq = self._linear_solve(residual, fields, "dp", history, m, rough)[1]
            frame = fields["dp"], dq
            yield frame

    def parameter_gradient(
        self, name: str, state: Frames, adjoint: Iterable[tuple[int, Frame]]
    ) -> Floats:
        """The cost's derivatives in a parameter's local nodal values, from each step's adjoint."""
        add_step = self.kernel(self.scheme.parameter_gradient(name))
        fields = self.coefficients | {"total": self.zero}
        for m, (p, q) in adjoint:
            fields["v"], fields["w"] = state[m]
            fields["v0"], fields["w0"] = state[m - 1]
            fields.update(p=p, q=q)
            (fields["total"],) = add_step(fields)
        return fields["total"]

    def set_parameter(self, name: str, values: Floats) -> None:
        """Replace the local values of a parameter that varies by node."""
        self.coefficients[parameter_symbol(name).name][:] = values

    @cached_property
    def _set_matrix(self) -> Callable[[Mapping[str, Floats]], object]:
        return self.operators.compile_system(self.scheme.weight)

    def _or_zero(self, vector: Floats | None) -> Floats:
        return self.zero if vector is None else vector

    def _correct(self, x: Floats, residual: Floats, reduction: float) -> bool:
        iterations = self.operators.correct(x, residual, reduction)
        self.counts["linear_solves"] += 1
        self.counts["linear_iterations"] += max(iterations, 0)
        return iterations >= 0

    def _newton(self, residual: Kernel, fields: dict[str, Floats]) -> bool:
        """Solve for fields["v"] in place; False if that fails."""
        v, moved = fields["v"], np.inf
        for _ in range(_MOST_ITERATIONS):
            (defect,) = residual(fields)
            error = self.operators.residual_size(defect, v)
            if not error > self._tolerance:
                return not np.isnan(error)
            wanted = 0.3 * self._tolerance / error
            if moved > max(wanted, error):  # else the last matrix is accurate enough
                self._set_matrix(fields)
                moved = 0.0
            moved += error
            # Solving beyond Newton's own error, about error², would be wasted.
            reduction = max(wanted, 0.03 * error, min(self.operators.finest_reduction, 1e-2))
            if not self._correct(v, defect, reduction):
                return False
            if reduction == wanted and self._concentration * error * moved < self._tolerance:
                return True  # another residual could only confirm it
        return False

    def _advance_gate(self, gate: Kernel, fields: dict[str, Floats], m: int) -> Floats:
        if self.scheme.gate_is_linear:
            return gate(fields)[0]
        fields["w"] = fields["w0"]
        for _ in range(_MOST_ITERATIONS):
            fields["w"], squared_change = gate(fields)
            if self.operators.largest(squared_change) < _GATE_CHANGE**2:
                return fields["w"]
        raise self._diverged("Newton's method for the gate", m)

    def _linear_solve(
        self,
        residual: Kernel,
        fields: dict[str, Floats],
        unknown: str,
        history: deque[Floats],
        m: int,
        rough: bool,
    ) -> list[Floats]:
        """Solve for fields[unknown], add it to `history`, and return the form's results."""
        tolerance = max(self._tolerance, _ROUGH_TOLERANCE) if rough else self._tolerance
        finest = min(self.operators.finest_reduction, 1e-2)
        fields[unknown] = x = self.operators.extrapolate(history)
        history.appendleft(x)
        for attempt in range(_MOST_ITERATIONS):
            results = residual(fields)
            error = self.operators.residual_size(results[0], x)
            if error <= tolerance:
                return results
            if attempt == 0:
                self._set_matrix(fields)
            wanted = tolerance / error
            if np.isnan(error) or not self._correct(x, results[0], max(wanted, finest)):
                break
            if wanted >= finest:
                return results
        raise self._diverged("the linear solver for a derivative", m)

    def _diverged(self, solver: str, m: int) -> SolverError:
        return SolverError(
            f"{solver} diverged in the step to t = {m * self.step:g} ms: a time step of "
            f"{self.step:g} ms is too long for the {self.tissue.model.name} model under this "
            "stimulus; shorten the step or weaken the stimulus"
        )


def _around(frames: Frames, m: int, last: int, prefix: str = "") -> dict[str, Floats]:
    """What step m of a backward sweep reads, fetched newest first as trajectories prefer."""
    later, now, earlier = frames[min(m + 1, last)], frames[m], frames[m - 1]
    return {
        f"{prefix}v1": later[0],
        f"{prefix}v": now[0],
        f"{prefix}w": now[1],
        f"{prefix}w0": earlier[1],
    }
