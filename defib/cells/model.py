"""What a cell model must state."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError, suggestion
from defib.cells.linear import linear_forms
from defib.cells.term import (
    STIMULUS,
    Term,
    digest,
    evaluate,
    parameter,
    quantity,
    state,
)

if TYPE_CHECKING:
    from defib.cells.measurement import MeasuredCell
    from defib.cells.pacing import PacedCell

#: A right-hand side f(v, w, p). It is called with numbers, arrays and SymPy symbols alike.
Equation = Callable[[Any, Any, Any], Any]
#: Where an ionic model's equations are taken to hold, in mV, unless it says otherwise.
USUAL_RANGE = (-120.0, 100.0)


@dataclass(frozen=True)
class Parameter:
    """A model constant. `positive` refuses zero too; negative values need `signed`."""

    default: float
    unit: str
    meaning: str
    positive: bool = True
    signed: bool = False


@dataclass(frozen=True)
class PulseTrain:
    """Square stimuli: `amplitude` in units of the potential per ms, the others in ms."""

    amplitude: float
    duration: float = 1.0
    start: float = 0.0
    period: float = 1000.0

    def __post_init__(self) -> None:
        if not (np.isfinite([self.amplitude, self.start]).all() and self.duration > 0):
            raise InputError("a stimulus needs a finite amplitude and a positive duration")


def many_states(*_: Any) -> NoReturn:
    """Stands for `current` and `recovery` in a model that has neither."""
    raise InputError("this needs a cell model of two variables, such as mitchell-schaeffer")


@dataclass(frozen=True, eq=False)
class CellModel:
    """The equations of a cell's membrane: named states, the potential first, and time in ms.

    Get a built-in model from `CellModel.named`, read one with `CellModel.from_cellml`, or write
    one with `CellModel.from_rates`. The constructor itself takes a potential v and one gate w:

        dv/dt + current(v, w, p) = stimulus,      dw/dt + recovery(v, w, p) = 0.

    `rest` has the starting value of each state, and `peak` is the potential of fully excited
    tissue. `valid_range` bounds the potentials at which the equations mean something, and
    `pacing` is the stimulus that the model's authors gave it, if any.
    """

    name: str
    current: Equation
    recovery: Equation
    parameters: Mapping[str, Parameter]
    rest: tuple[float, ...]
    peak: float
    potential_unit: str = ""
    valid_range: tuple[float, float] = field(default=(-math.inf, math.inf), kw_only=True)
    pacing: PulseTrain | None = field(default=None, kw_only=True)
    #: The states to step as gates; by default, all that are.
    gates: tuple[str, ...] | None = field(default=None, kw_only=True)
    #: In place of `current` and `recovery`: each state's rate. See `terms`.
    recorded: Mapping[str, Term] | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if np.shape(self.rest) != (len(self.states),):
            pair = "be a pair: the resting v and w"
            raise InputError(f"rest must {pair if self.two_variable else 'have a value per state'}")
        if not self.peak > self.rest[0]:
            raise InputError("peak must lie above the resting potential")
        for name, constant in self.parameters.items():
            if not isinstance(constant, Parameter):
                raise InputError(f"'{name}' must be a defib.Parameter(default, unit, meaning)")
        for name in self.gates or ():
            if name not in self.states[1:]:
                raise InputError(f"gates: no state '{name}'; {suggestion(name, self.states[1:])}")
        for name in sorted({*self.gates} - {*self.gate_forms()}) if self.gates else ():
            raise InputError(f"gates: the rate of '{name}' is not source - decay × {name}")

    @staticmethod
    def named(name: str) -> "CellModel":
        """A built-in model, such as `CellModel.named("ten-tusscher-2006-endo")`."""
        from defib.cells.built_in import built_in

        return built_in(name)

    @staticmethod
    def from_cellml(
        path: str | Path,
        *,
        potential: str | None = None,
        stimulus: str | None = None,
        potential_unit: str | None = None,
        time_unit: str | None = None,
        gates: Sequence[str] | None = None,
    ) -> "CellModel":
        """The model in a CellML file (1.0 to 2.0) or a Myokit file (.mmt), in ms and mV.

        The other arguments overrule what is found unaided. `potential` and `stimulus` name
        variables, as "V" or "membrane.V". The units are those of the file: "mV", "V" or "" for
        none, and "ms" or "s". `gates` lists the states to step as gates. Constants keep the file's
        units, and its stimulus becomes `pacing`.

            CellModel.from_cellml("ohara_rudy_2011.cellml").measure({"GKr_b": 0.023}).apd90
        """
        from defib.cells.files.read import read_model

        model, _ = read_model(Path(path), potential, stimulus, potential_unit, time_unit)
        return model if gates is None else replace(model, gates=tuple(gates))

    @staticmethod
    def from_rates(
        name: str,
        rates: Callable[[Any, Any], Mapping[str, Any]],
        states: Mapping[str, float],
        parameters: Mapping[str, Parameter | float] | None = None,
        *,
        peak: float | None = None,
        potential_unit: str = "mV",
        valid_range: tuple[float, float] | None = None,
        pacing: PulseTrain | None = None,
    ) -> "CellModel":
        """A model of any number of states, from a function that gives their rates per ms.

        `states` maps each name to its resting value, the potential first. `rates(y, p)` reads
        states as `y.name` and parameters as `p.name`, and returns a rate for each state by name.
        It is called once, with symbols: use arithmetic and `defib.cells.functions`. The stimulus
        is added to the potential's rate for you; other rates may read it as `p.stimulus`. Gates
        are found, and 0/0 points removed. Without `peak`, a beat is simulated to find it.

            def rates(y, p):
                opening = where(y.v < 0.13, (1 - y.h) / 120, -y.h / p.tau_close)
                return {"v": y.h * y.v**2 * (1 - y.v) / 0.3 - y.v / 6, "h": opening}

            cell = CellModel.from_rates(
                "sharp", rates, {"v": 0, "h": 1}, {"tau_close": 150}, potential_unit=""
            )
        """
        from defib.cells.assembly import assemble, record

        constants, terms = record(rates, states, parameters or {})
        rest = tuple(float(value) for value in states.values())
        return assemble(name, terms, constants, rest, peak, potential_unit, valid_range, pacing)

    @property
    def two_variable(self) -> bool:
        """Whether it was made from `current` and `recovery`, which Crank–Nicolson steps need."""
        return self.recorded is None

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states, the potential first."""
        return ("v", "w") if self.recorded is None else tuple(self.recorded)

    @cached_property
    def terms(self) -> Mapping[str, Term]:
        """Each state's rate as recorded arithmetic. The potential's lacks the stimulus."""
        if self.recorded is not None:
            return self.recorded
        constants = {name: parameter(name) for name in self.parameters}
        current, recovery = self.equations(state("v"), state("w"), constants)
        return {"v": -quantity(current), "w": -quantity(recovery)}

    @cached_property
    def fingerprint(self) -> str:
        """Differs between models whose equations, defaults or resting states differ."""
        defaults = {name: float(value) for name, value in self.values().items()}
        rest = [float(value) for value in self.rest]
        return digest(self.terms.values(), self.states, defaults, rest, self.gates)

    def gate_forms(self) -> dict[str, tuple[Term, Term]]:
        """The source and decay of each state whose rate is source - decay × itself, decay > 0."""
        trials = self.leaves([self.level(np.linspace(-0.1, 1.1, 25)), *self.rest[1:]])
        forms = {}
        for name in self.states[1:] if self.gates is None else self.gates:
            form = linear_forms(state(name))(self.terms[name])
            if form is not None and np.all(evaluate([form[1]], trials)[0] < 0):
                forms[name] = (form[0], -form[1])
        return forms

    def measure(self, parameters: Mapping[str, float] | None = None) -> "MeasuredCell":
        """The first beat from `rest`: its `rest`, `peak`, `apd90`, `upstroke_time`, `threshold`.

        `parameters` replaces defaults. The answer is kept on disk, so asking again is quick.
        """
        from defib.cells.measurement import measure

        return measure(self, parameters)

    def pace(
        self,
        cycle_length: float = 1000.0,
        beats: int = 1,
        parameters: Mapping[str, float] | None = None,
        stimulus: PulseTrain | None = None,
    ) -> "PacedCell":
        """One cell, stimulated from `rest` every `cycle_length` ms, by a stiff solver.

        Of `stimulus`, the amplitude and duration count; by default they are those of `measure`.

            paced = CellModel.named("luo-rudy-1991").pace(500, beats=3, parameters={"g_K": 0.2})
            paced.time, paced.potential, paced["Ca_i"], paced.apd90
        """
        from defib.cells.pacing import pace

        return pace(self, cycle_length, beats, parameters, stimulus)

    def steady(
        self,
        cycle_length: float = 1000.0,
        parameters: Mapping[str, float] | None = None,
        stimulus: PulseTrain | None = None,
    ) -> "CellModel":
        """This model with, as its `rest`, the state that pacing leaves just before a stimulus.

        The arguments are those of `pace`; `parameters` count for the pacing alone. It paces until
        no state changes by a part in 100,000 a beat, and warns if that takes over 2,000 beats or
        the beats alternate. The answer is kept on disk.
        """
        from defib.cells.pacing import steady

        return steady(self, cycle_length, parameters, stimulus)

    def with_shock_currents(
        self,
        outward: bool = True,
        electroporation: bool = True,
        held: tuple[float, float] | None = None,
    ) -> "CellModel":
        """This model, in mV, made fit for strong shocks. Its `valid_range` becomes ±1000 mV.

        Outside the range `held` (mV; by default `valid_range`), every rate keeps its value at the
        nearer end, and only the currents' driving forces still follow the potential. `outward`
        adds a current that limits depolarisation. `electroporation` adds the state `pores`, their
        density per cm², and the current through those beyond a healthy membrane's. Ordinary beats
        stay as they were.
        """
        from defib.cells.shock_currents import with_shock_currents

        return with_shock_currents(self, outward, electroporation, held)

    def leaves(
        self, states: Any, parameters: Mapping[str, Any] | None = None, stimulus: Any = 0.0
    ) -> dict[Term, Any]:
        """These values as `defib.cells.term.evaluate` takes them."""
        constants = {parameter(name): value for name, value in self.values(parameters).items()}
        variables = dict(zip(map(state, self.states), states, strict=True))
        return constants | variables | {STIMULUS: stimulus}

    def rates(
        self, states: Any, parameters: Mapping[str, Any] | None = None, stimulus: Any = 0.0
    ) -> Floats:
        """The rate of each state per ms, for `states` of shape (states,) or (states, cells).

        `parameters` replaces defaults. `stimulus` is in units of the potential per ms.
        """
        first, *others = evaluate(self.terms.values(), self.leaves(states, parameters, stimulus))
        return np.array(np.broadcast_arrays(first + stimulus, *others, *states)[: len(states)])

    def equations(self, v: Any, w: Any, values: Mapping[str, Any]) -> tuple[Any, Any]:
        """The current and the recovery term."""
        parameters = SimpleNamespace(**values)
        return self.current(v, w, parameters), self.recovery(v, w, parameters)

    def level(self, fraction: Any) -> Any:
        """The potential that lies this fraction of the way from rest to peak."""
        return self.rest[0] + fraction * (self.peak - self.rest[0])

    def values(self, overrides: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """All parameters: the defaults, replaced by checked numbers or arrays."""
        values: dict[str, Any] = {name: p.default for name, p in self.parameters.items()}
        for name, value in (overrides or {}).items():
            self._check(name, value)
            values[name] = value
        return values

    def cubic_front(self, values: Mapping[str, float]) -> tuple[float, float]:
        """The rate k (1/ms) and threshold a of the cubic k s (s - a)(s - 1) nearest the current.

        s runs from 0 at rest to 1 at the cubic's upper root, with the gate at rest. With
        diffusivity D, the front has speed √(kD/2) (1 - 2a) and length scale √(2D/k).
        Tissue that cannot be excited gives a = 1/2.
        """
        span = self.peak - self.rest[0]
        s = np.linspace(0.0, 1.0, 33)
        with np.errstate(all="ignore"):
            current = self.equations(self.rest[0] + span * s, self.rest[1] + 0 * s, values)[0]
        current = np.broadcast_to(current, s.shape)
        finite = np.isfinite(current)  # a sample may hit a removable singularity
        if finite.sum() < len(s) - 2:
            raise InputError(f"the {self.name} model's current is not finite from rest to peak")
        cubic = np.polyfit(s[finite], current[finite] / span, 3)
        roots = np.roots(cubic)
        if cubic[0] <= 0 or np.abs(roots.imag).max() > 1e-6:
            return abs(float(cubic[0])), 0.5
        low, middle, high = np.sort(roots.real)
        return float(cubic[0] * (high - low) ** 2), float((middle - low) / (high - low))

    def _check(self, name: str, value: Any) -> None:
        if name not in self.parameters:
            hint = suggestion(name, self.parameters)
            raise InputError(f"the {self.name} model has no parameter '{name}'; {hint}")
        constant = self.parameters[name]
        if not np.all(np.isfinite(value)):
            raise InputError(f"parameter '{name}' must be finite")
        lowest = math.inf if constant.signed else float(np.min(value))
        if lowest < 0 or (lowest == 0 and constant.positive):
            rule = "be positive" if constant.positive else "not be negative"
            raise InputError(f"parameter '{name}' must {rule}, but is {lowest:g}")
