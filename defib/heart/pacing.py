"""What is done to a heart before a shock, or instead of one."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from defib.base.arguments import NotNegative, Positive, checked
from defib.base.arrays import Floats
from defib.base.errors import InputError, blame, check_all, suggestion
from defib.heart.area import Area, Values, Where, values_on
from defib.heart.heart import Heart

#: Per volume of tissue, or per area of membrane.
CurrentUnit = Literal["uA/cm3", "uA/cm2", "µA/cm³", "µA/cm²"]


@checked
@dataclass(frozen=True, eq=False)
class Stimulus:
    """A current through the membrane, on for a while.

    Args:
        area: A `Box`, a `Ball`, a region's name or number, an array of booleans by cell or node,
            a function of position that returns booleans, or a list of these. An array or a
            function of floats gives each node's weight.
        amplitude: In `unit`. A positive one depolarises.
        duration: In ms.
        start: In ms from the start of the pacing; one time or several.
        period: The time between repeats, in ms.
        count: How often it is given from each start.
        unit: None for the potential's unit per ms, "uA/cm3" for a current per volume of tissue,
            or "uA/cm2" for one per area of membrane. The heart's conduction gives χ and Cm.

    >>> defib.Stimulus(lambda x: x[0] < 0.1, amplitude=100.0, duration=2.0, period=300.0, count=3)
    """

    area: Where
    amplitude: float
    duration: Positive
    start: Annotated[Sequence[NotNegative], Field(min_length=1)] | NotNegative = 0.0
    _: KW_ONLY
    period: Positive | None = None
    count: Annotated[int, Field(ge=1, le=100_000)] = 1
    unit: CurrentUnit | None = None

    def __post_init__(self) -> None:
        vars(self)["area"] = Area(self.area)
        if self.count > 1 and self.period is None:
            raise InputError("count needs period")

    @property
    def starts(self) -> list[float]:
        """Every time at which it goes on."""
        firsts = self.start if isinstance(self.start, Sequence) else (self.start,)
        return [first + k * (self.period or 0) for first in firsts for k in range(self.count)]

    def rate(self, heart: Heart) -> float:
        """The amplitude in the potential's unit per ms."""
        if self.unit is None:
            return self.amplitude
        if heart.cell.potential_unit != "mV":
            raise InputError(
                f"{self.unit} needs a potential in mV, which the {heart.cell.name} model lacks; "
                "leave out the unit"
            )
        chi, capacitance = heart.conduction.membrane()
        return self.amplitude / (capacitance * (chi if self.unit[-1] in "3³" else 1.0))

    def share(self, begin: float, end: float) -> float:
        """The part of [begin, end] during which it is on, so that no charge depends on the step."""
        on = sum(max(min(end, s + self.duration) - max(begin, s), 0.0) for s in self.starts)
        return on / (end - begin)


@checked
@dataclass(frozen=True, eq=False)
class InitialValue:
    """The potential or the gate of the nodes in an area, when the pacing starts.

    Args:
        area: Where; see `Stimulus`.
        potential: In the cell model's unit.
        gate: Of a two-variable model.

    >>> defib.InitialValue(defib.Box((0, 0), (2.0, 0.01)), potential=100.0)
    """

    area: Where
    _: KW_ONLY
    potential: float | None = None
    gate: float | None = None

    def __post_init__(self) -> None:
        vars(self)["area"] = Area(self.area)
        if self.potential is None and self.gate is None:
            raise InputError("give potential, gate or both")


@checked
@dataclass(frozen=True, eq=False)
class Pacing:
    """Stimuli, and the state that they start from.

    Args:
        stimuli: One `Stimulus` or several.
        duration: In ms. A shock begins at its end. Without it, the stimuli act during the run.
        step: Its own time step in ms; by default the simulation's.
        state: An array shaped (states, nodes), such as a response's `final_state`, or values by
            the state's name, each as for a heart's parameters. By default the tissue is at rest.
        initial: Values laid over that state.
        induce: Start a lasting re-entry unaided, in place of stimuli and a state. It settles for
            `duration`; by default three beats.

    >>> defib.Pacing([s1, s2], duration=217.0)
    """

    stimuli: Sequence[Stimulus] = ()
    _: KW_ONLY
    duration: NotNegative | None = None
    step: Positive | None = None
    state: Floats | Mapping[str, Values] | None = None
    initial: Sequence[InitialValue] = ()
    induce: bool = False

    def __post_init__(self) -> None:
        if self.induce and (self.stimuli or self.initial or self.state is not None):
            raise InputError("induce makes its own wave; leave out stimuli, initial and state")
        for k, stimulus in enumerate(self.stimuli):
            if self.duration is not None and (last := max(stimulus.starts)) >= self.duration:
                raise InputError(
                    f"stimuli.{k} starts at {last:g} ms, but the duration is {self.duration:g} ms"
                )

    def check(self, heart: Heart) -> None:
        stimuli = {f"stimuli.{k}": each for k, each in enumerate(self.stimuli)}
        parts = stimuli | {f"initial.{k}": each for k, each in enumerate(self.initial)}
        check_all({f"pacing.{key}": partial(p.area.check, heart.mesh) for key, p in parts.items()})
        check_all({f"pacing.{key}.unit": partial(s.rate, heart) for key, s in stimuli.items()})
        self.initial_state(heart)

    def initial_state(self, heart: Heart) -> Floats:
        """Shaped (states, nodes)."""
        with blame("pacing.state"):
            state = self._given_state(heart)
        for k, given in enumerate(self.initial):
            with blame(f"pacing.initial.{k}"):
                if not (nodes := given.area.nodes(heart.mesh)).any():
                    raise InputError("holds no node of the mesh")
                if given.gate is not None and len(state) != 2:
                    raise InputError(f"gate is for two-variable models, not {heart.cell.name}")
            for row, value in enumerate((given.potential, given.gate)):
                if value is not None:
                    state[row, nodes] = value
        return state

    def _given_state(self, heart: Heart) -> Floats:
        state, names = heart.resting_state(), heart.cell.states
        if isinstance(self.state, Mapping):
            for name, values in self.state.items():
                if name not in names:
                    raise InputError(f"the model has no state '{name}'; {suggestion(name, names)}")
                state[names.index(name)] = values_on(heart.mesh, values, "nodes")
        elif self.state is not None:
            if self.state.shape != state.shape:
                raise InputError(f"has the shape {self.state.shape}, and needs {state.shape}")
            if not np.isfinite(self.state).all():
                raise InputError("must be finite")
            state[:] = self.state
        return state
