"""The kinds of data that a model can be fitted to."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import Field

from defib.base.arguments import Count, Positive, checked
from defib.base.arrays import Floats
from defib.base.errors import InputError, place, suggestion
from defib.optimize.space import numbers
from defib.signals.preparation import Overrides, Prepared, prepare
from defib.signals.recording import MIN_SAMPLES, Recording, read_recording

#: v rising, v falling, v falling, w rising. The peak lies between the first two.
THRESHOLDS = (0.13, 0.5, 0.05, 0.9)
BASES = "ACGT"
_LONGEST_SEQUENCE = 1000
_SLOWEST_MS = 60_000
_OF_FILES = ("column", "variable", "sweep", "time_unit", "decimal")

Share = Annotated[float, Field(gt=0, lt=1)]
Four = Annotated[Sequence[Positive], Field(min_length=4, max_length=4)]
Kind = TypeVar("Kind")


def built(kind: type[Kind], argument: str, keys: Any, *values: Any) -> Kind:
    """An object from a mapping of its arguments, whose faults name the keys of `argument`."""
    if not isinstance(keys, Mapping) or not all(isinstance(key, str) for key in keys):
        raise InputError(f"{place(argument)}: should map names to values, not {keys!r}")
    try:
        return kind(*values, **keys)
    except InputError as error:
        text, title = str(error), f"{kind.__name__}: "
        text = text.replace(title, f"{place(argument)}.").replace("unknown argument", "unknown key")
        error.args, error.placed = (text,), str(error).startswith(title)
        raise


def require_known(name: str, known: Any, kind: str) -> None:
    if name not in known:
        raise InputError(f"no {kind} '{name}'; {suggestion(str(name), known)}")


def _series(argument: str, values: Any, size: int | None = None, gaps: bool = False) -> Floats:
    array = numbers(argument, values)
    if array.ndim != 1 or not array.size or size not in (None, array.size):
        wanted = f"{size} numbers" if size else "numbers"
        raise InputError(f"{argument}: should be a list of {wanted}, not of shape {array.shape}")
    if (bad := np.isinf(array) if gaps else ~np.isfinite(array)).any():
        raise InputError(f"{argument}: entry {bad.argmax()} is {array[bad.argmax()]}")
    return array


@checked
@dataclass(eq=False)
class PhaseDurations:
    """The lengths of upstroke, plateau, repolarisation and recovery of one beat, in ms.

    errors: their standard errors in ms, for the confidence intervals only.
    weights: factors on the squared errors; by default 1/duration².
    thresholds: v at the start, at the plateau's end and back at rest, and the recovered gate.

    >>> FitProblem("mitchell-schaeffer", PhaseDurations([8, 250, 30, 260])).solve()
    """

    durations: Four
    _: KW_ONLY
    errors: Four = (0.5, 0.5, 0.5, 0.5)
    weights: Four | None = None
    thresholds: Annotated[Sequence[Share], Field(min_length=4, max_length=4)] = THRESHOLDS

    def __post_init__(self) -> None:
        if self.thresholds[2] >= self.thresholds[1]:
            raise InputError(
                "PhaseDurations: thresholds: the third (back at rest) must lie below the second "
                "(end of plateau)"
            )


@checked
@dataclass(eq=False)
class Trace:
    """A recording of a paced cell's action potentials, in any unit and of either polarity.

    samples: an array, with NaN where a sample is missing; or the path of a file.
    time: of each sample, in ms. Or give the `rate` in Hz. A file may hold its own.
    weight: its factor in the cost. name: for messages and figures.
    potential_unit: "mV" or "V", if the samples are the membrane's true potential. An ionic model
        is then fitted to their level and height too, and not only to their shape.
    column, variable, sweep, time_unit, decimal: where the samples lie in a file.

    The others replace what is found in the samples. Times are ms, and `rest` and `peak` are in
    the samples' unit. docs/reference/recordings.md describes each.

    >>> traces = [Trace(potential, rate=1000), Trace("paced-2Hz.abf", sweep=3)]
    """

    samples: Any = field(repr=False)
    time: Any = field(default=None, repr=False)
    _: KW_ONLY
    rate: Positive | None = None
    weight: Positive = 1.0
    name: str = "array"
    potential_unit: Literal["mV", "V"] | None = None
    column: Count | str | None = None
    variable: str | None = None
    sweep: Count | None = None
    time_unit: Literal["s", "ms", "us"] | None = None
    decimal: Literal[".", ","] | None = None
    polarity: Literal["up", "down"] | None = None
    remove_drift: bool = True
    remove_artefacts: bool = True
    exclude: Sequence[tuple[float, float]] = ()
    window: tuple[float, float] | None = None
    rest: float | None = None
    peak: float | None = None
    first_upstroke: float | None = None
    cycle_length: Sequence[Positive] | None = None
    step: Annotated[float, Field(ge=0.01, le=20)] = 0.5

    def __post_init__(self) -> None:
        for key, stretches in (("exclude", self.exclude), ("window", filter(None, [self.window]))):
            for start, stop in stretches:
                if start >= stop:
                    raise InputError(
                        f"Trace: {key}: the stretch [{start:g}, {stop:g}] must start before it ends"
                    )
        chosen = {entry.name: getattr(self, entry.name) for entry in fields(Overrides)}
        chosen["cycle_length"] = self.cycle_length or None
        self.prepared: Prepared = prepare(self._recording(), Overrides(**chosen))

    def _recording(self) -> Recording:
        reading = {key: getattr(self, key) for key in _OF_FILES if getattr(self, key) is not None}
        if isinstance(self.samples, str | os.PathLike):
            if self.time is not None:
                raise InputError("Trace: time: is for an array; give a file's rate instead")
            return read_recording(os.fspath(self.samples), rate=self.rate, **reading)
        if reading:
            raise InputError(f"Trace: {min(reading)}: is for a file, not an array")
        values = _series("Trace: samples", self.samples, gaps=True)
        if (count := np.isfinite(values).sum()) < MIN_SAMPLES:
            raise InputError(f"Trace: samples: {count} are too few for a recording")
        if (self.time is None) == (self.rate is None):
            raise InputError("Trace: rate: give either this, in Hz, or each sample's time in ms")
        if self.rate is not None:
            return Recording(
                self.name, np.arange(len(values), dtype=np.float64) * (1000 / self.rate), values
            )
        time = _series("Trace: time", self.time, len(values))
        if not (np.diff(time) > 0).all():
            raise InputError(
                f"Trace: time: does not increase at {np.argmin(np.diff(time) > 0) + 1}"
            )
        if time[-1] - time[0] < 20:
            raise InputError(f"Trace: time: spans only {np.ptp(time):g} ms; is it in seconds?")
        return Recording(self.name, time, values)


@checked
@dataclass(eq=False)
class Restitution:
    """The durations of a cell's beats at several rates, in ms.

    cycle_lengths or intervals: for each duration, the time since the stimulus before, or the
        diastolic interval before it. Give a cycle length twice for beats that alternate.
    basic_cycle_length: if given, each duration is that of one early beat after pacing at this
        cycle length (S1–S2). Otherwise the cell is paced at each rate in turn, slowest first.
    beats: at each rate, or at the basic cycle length.
    repolarised: the share of its height that a beat has lost when it ends; 0.9 for APD90.
    errors: the standard error of all durations, or of each. By default errors are relative.

    >>> Restitution([301, 283, 252, 216], cycle_lengths=[1000, 600, 400, 300])
    """

    durations: Any
    _: KW_ONLY
    cycle_lengths: Any = None
    intervals: Any = None
    basic_cycle_length: Annotated[float, Field(ge=20, le=_SLOWEST_MS)] | None = None
    beats: Annotated[int, Field(ge=2, le=1000)] = 20
    repolarised: Share = 0.9
    errors: Any = None

    def __post_init__(self) -> None:
        if (self.cycle_lengths is None) == (self.intervals is None):
            raise InputError("Restitution: cycle_lengths: give either these or the intervals")
        size = len(_series("Restitution: durations", self.durations))
        if np.isscalar(self.errors):
            self.errors = [self.errors] * size
        for key in ("durations", "cycle_lengths", "intervals", "errors"):
            if getattr(self, key) is not None:
                values = _series(f"Restitution: {key}", getattr(self, key), size)
                if (bad := (values <= 0) | (values > _SLOWEST_MS)).any():
                    raise InputError(
                        f"Restitution: {key}: entry {bad.argmax()} is {values[bad.argmax()]:g}, "
                        f"but must lie between 0 and {_SLOWEST_MS:,} ms"
                    )
                setattr(self, key, values)
        if self.durations.max() < 2:
            raise InputError("Restitution: durations: all are below 2 ms; are they in seconds?")
        steady = self.basic_cycle_length is None and self.cycle_lengths is not None
        if steady and (long := self.durations >= self.cycle_lengths).any():
            raise InputError(f"Restitution: durations: entry {long.argmax()} outlasts its cycle")


@checked
@dataclass(eq=False)
class Experiment:
    """Measurements of an `Ode`, in its own units.

    times: in any order, and possibly repeated.
    measured: for each state or observed quantity, a value at each time; NaN if it is missing.
    weights: for some of those, one factor on the squared errors, or one a time. Use 1/variance.
    initial: for each state a number or a parameter's name, in place of the model's `initial`.
    conditions: parameters that take their own value here: a number, or another one's name.
    start_time: when the initial values hold.

    >>> Experiment([1, 2, 4], {"drug": [6.1, 3.7, 1.3]}, initial={"drug": "dose"})
    """

    times: Any
    measured: Any
    _: KW_ONLY
    weights: Mapping[str, Any] = field(default_factory=dict)
    initial: Mapping[str, float | str] = field(default_factory=dict)
    conditions: Mapping[str, float | str] = field(default_factory=dict)
    start_time: float = 0.0

    def __post_init__(self) -> None:
        self.times = _series("Experiment: times", self.times)
        if self.times.min() < self.start_time:
            raise InputError(f"Experiment: start_time: lies after the time {self.times.min():g}")
        if not hasattr(self.measured, "items"):
            raise InputError("Experiment: measured: should map each quantity's name to its values")
        self.measured = {
            name: _series(f"Experiment: measured.{name}", values, len(self.times), gaps=True)
            for name, values in self.measured.items()
        }
        self.weights = {name: self._weights(name, given) for name, given in self.weights.items()}
        if not any(self.weight(name).any() for name in self.measured):
            raise InputError("Experiment: measured: every value is missing or has the weight 0")

    def _weights(self, name: str, given: Any) -> Floats:
        argument = f"Experiment: weights.{name}"
        if name not in self.measured:
            raise InputError(f"{argument}: not measured; {suggestion(name, self.measured)}")
        each = [given] * len(self.times) if np.isscalar(given) else given
        weights = _series(argument, each, len(self.times), gaps=True)
        if (bad := ~(weights >= 0) & ~np.isnan(self.measured[name])).any():
            raise InputError(f"{argument}: entry {bad.argmax()} is negative or missing")
        return weights

    def weight(self, name: str) -> Floats:
        """Of each measurement of this quantity; zero where it is missing."""
        return np.where(np.isnan(self.measured[name]), 0.0, self.weights.get(name, 1.0))


@checked
@dataclass(eq=False)
class Yields:
    """For the model "polymerase": the share of complete transcripts of each sequence of ACGT.

    An evaluation simulates `runs` transcripts of each, and `more_runs` for each intensification.

    >>> Yields(["ACGTTA", "GGCATC"], [0.41, 0.12])
    """

    sequences: Sequence[str]
    yields: Any
    _: KW_ONLY
    runs: Annotated[int, Field(ge=1, le=100_000)] = 100
    more_runs: Annotated[int, Field(ge=0, le=100_000)] = 200

    def __post_init__(self) -> None:
        shares = _series("Yields: yields", self.yields, len(self.sequences), gaps=True)
        for row, (sequence, share) in enumerate(zip(self.sequences, shares, strict=True)):
            if fault := yield_fault(sequence, share):
                raise InputError(f"Yields: entry {row}: {fault}")
        known = np.flatnonzero(~np.isnan(shares)).tolist()
        self.sequences, self.yields = [_as_dna(self.sequences[k]) for k in known], shares[known]


def _as_dna(sequence: str) -> str:
    return sequence.upper().replace("U", "T")


def yield_fault(sequence: str, share: float) -> str:
    if not 2 <= len(sequence) <= _LONGEST_SEQUENCE or set(_as_dna(sequence)) - set(BASES):
        return f"a sequence is 2 to {_LONGEST_SEQUENCE} of the letters {BASES}"
    return f"a yield is a share from 0 to 1, not {share:g}" if share < 0 or share > 1 else ""
