"""An ordinary differential equation given as Python functions, and its solution."""

import inspect
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from defib.base.arguments import checked
from defib.base.arrays import Floats
from defib.base.errors import InputError, SolverError
from defib.fitting.misfit import Values
from defib.fitting.tracing import Constants, Rates, trace

#: An explicit method that needs more steps than this has met stiffness, and LSODA takes over.
_MOST_EXPLICIT_STEPS = 3000
_MOST_STIFF_STEPS = 20_000


@checked
@dataclass(frozen=True, eq=False)
class Ode:
    """A model dy/dt = rates(t, y, p), in any units. Parameters are read as `p.name`.

    rates: returns a list with each state's rate. It is compiled if it holds only arithmetic and
        NumPy functions, and else runs as Python.
    states: their names, in the order of y.
    initial: `initial(p)` gives the states at the start, where an experiment does not.
    observe: `observe(t, y, p)` gives further quantities by name; t and each y[i] are arrays.
    name: for messages and the summary.

    >>> Ode(lambda t, y, p: [-p.k * y[0]], ["drug"], initial=lambda p: [p.dose])
    """

    rates: Callable[..., Any]
    states: Sequence[str]
    _: KW_ONLY
    initial: Callable[..., Any] | None = None
    observe: Callable[..., Any] | None = None
    name: str = "ode"

    def __post_init__(self) -> None:
        if not self.states or len(set(self.states)) < len(self.states):
            raise InputError("Ode: states: should name each state once")
        plain = inspect.isfunction(self.rates)
        if plain and list(inspect.signature(self.rates).parameters)[1:2] in (["t"], ["time"]):
            # That is the order of SciPy's odeint.
            raise InputError(f"{self.name}: the time comes first, as in rates(t, y, p)")


def quantities(ode: Ode, values: Values, times: Floats, states: Floats) -> dict[str, Floats]:
    """The states and the observed quantities, by name."""
    found = dict(zip(ode.states, states, strict=True))
    if ode.observe is not None:
        observed = ode.observe(times, states, Constants(values))
        if not isinstance(observed, Mapping):
            raise TypeError('observe must name its quantities, as in {"signal": y[0]}')
        for name, value in observed.items():
            found[name] = np.broadcast_to(np.asarray(value, dtype=float), times.shape)
    return found


@dataclass(frozen=True)
class OdeSolver:
    rates: Rates
    size: int
    parameters: Sequence[str]

    @cached_property
    def statements(self) -> list[str] | None:
        return trace(self.rates, self.size, self.parameters)

    @cached_property
    def address(self) -> int | None:
        """Of the compiled `rates`; None if it has to run as Python."""
        if self.statements is None:
            return None
        from defib.fitting.compiled_rates import compile_rates

        return compile_rates(self.statements)

    @cached_property
    def _stretches(self) -> int:
        """Steps restart this often, so that a dose after a quiet stretch is not skipped."""
        return 30 if re.search(r"\bt\b", " ".join(self.statements or ())) else 1

    def solve(
        self,
        values: Values,
        initial: Floats,
        start: float,
        times: Floats,
        tolerance: float = 1e-10,
        floor: float = 1e-3,
    ) -> Floats:
        """One row for each state, at increasing times. Errors are relative to |y| + `floor`."""
        if times[-1] == start:
            return np.repeat(initial[:, None], len(times), axis=1)
        if self.address is None:
            constants = Constants(values)
            return _solve_stiff(
                lambda t, y: self.rates(t, y, constants), initial, start, times, tolerance, floor
            )
        from defib.fitting.stepping import FAILED, NO_SWITCH, advance, evaluate, new_record
        from defib.fitting.trajectory import sample

        address, p = self.address, np.array([values[name] for name in self.parameters], dtype=float)
        record = new_record(len(initial), _MOST_EXPLICIT_STEPS)
        state, count = initial.copy(), 0
        for span in pairwise(np.linspace(start, times[-1], self._stretches + 1).tolist()):
            count = advance(
                address, p, state, *span, tolerance, floor, NO_SWITCH, 0.0, record, count
            )
            if count == FAILED:
                return _solve_stiff(
                    lambda t, y: evaluate(address, t, y, p), initial, start, times, tolerance, floor
                )
        return np.array([sample(record[:count], i, times) for i in range(len(initial))])


def _solve_stiff(
    rates: Callable[[float, Floats], Any],
    initial: Floats,
    start: float,
    times: Floats,
    tolerance: float,
    floor: float,
) -> Floats:
    from scipy.integrate import odeint

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        # LSODA would print a complaint of its own about such a start.
        if not np.isfinite(np.asarray(rates(start, initial.copy()), dtype=float)).all():
            raise SolverError("the rates are not finite at the start")
        states, report = odeint(
            rates,
            initial,
            np.append(start, times),
            tfirst=True,
            rtol=tolerance,
            atol=tolerance * floor,
            mxstep=_MOST_STIFF_STEPS,
            hmin=1e-18 * (times[-1] - start),
            hmax=(times[-1] - start) / 100,  # so that a dose after a quiet stretch is not skipped
            full_output=True,
        )
    if "successful" not in report["message"] or not np.isfinite(states).all():
        raise SolverError("the solution diverged or is not finite")
    return np.array(states[1:].T)
