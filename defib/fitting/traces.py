"""Problem II: one cell against several prepared recordings."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import SolverError
from defib.cells import CellModel
from defib.fitting.cell import CellStimulus, pace
from defib.fitting.data import Trace
from defib.fitting.misfit import Curves, DataMisfit, Tables, Values
from defib.signals.describe import describe_prepared

if TYPE_CHECKING:
    from defib.fitting.alignment import BeatAligner

_LONGEST_LATENCY_MS = 100.0
#: Without a least scale, the mere decay of the stimulus could be blown up to pass for a beat.
_LOWEST_SCALE = 0.6
_POOR_FIT = 0.1
#: A cell is unsettled if this many more beats change its trace by this share (root mean square).
_MORE_BEATS, _DRIFT = 100, 0.01


class _Match(NamedTuple):
    curve: Floats
    #: The thesis's s: the model's height over the recording's.
    scale: float
    #: From a stimulus to the recording's upstroke, in ms.
    latency: float


class _PacedTrace:
    """One recording, with the stimuli that reproduce its rhythm."""

    def __init__(self, trace: Trace, settling_beats: int) -> None:
        self.prepared = prepared = trace.prepared
        self._millivolts = {"mV": 1.0, "V": 1000.0, None: None}[trace.potential_unit]
        self.time, self.values = prepared.time[prepared.usable], prepared.values[prepared.usable]
        self.factor = np.sqrt(trace.weight / np.square(self.values).sum())
        slope = np.gradient(prepared.values, prepared.time)[prepared.usable]
        self._shift_per_error = slope / _dot(slope, slope)
        lengths = np.array(prepared.cycle_lengths)
        earlier = np.cumsum(np.resize(lengths[::-1], settling_beats if len(lengths) else 0))
        self.stimuli = np.concatenate([prepared.upstrokes[0] - earlier[::-1], prepared.upstrokes])
        # Samples at the same point of their beats move together; bins are narrowest at upstrokes.
        beat = np.maximum(np.searchsorted(prepared.upstrokes, self.time + 20.0) - 1, 0)
        phase = self.time - prepared.upstrokes[beat]
        bins = np.floor(6 * np.sign(phase) * np.sqrt(np.abs(phase)))
        _, self._bins, self._counts = np.unique(bins, return_inverse=True, return_counts=True)

    def match(self, model: CellModel, values: Values, stimulus: CellStimulus) -> _Match:
        """The model's curve at the best scale and latency, which need no optimiser."""
        from defib.fitting.trajectory import next_crossing, peak, sample

        end, rest, span = (
            self.time[-1] + _LONGEST_LATENCY_MS,
            model.rest[0],
            model.peak - model.rest[0],
        )
        record = pace(model, values, self.stimuli, end, stimulus)
        starts = self.prepared.upstrokes.tolist()
        half = (rest + peak(record, starts[0], end)[1]) / 2
        delays = np.array([next_crossing(record, 0, half, True, t) - t for t in starts])
        timely = delays < min([_LONGEST_LATENCY_MS, *self.prepared.cycle_lengths])
        latency = float(delays[timely].mean()) if timely.any() else 0.0
        if not model.two_variable:
            return self._match_beats(record, np.where(timely, delays, latency), span)
        for shifts_left in (2, 1, 0):
            curve = sample(record, 0, self.time + latency) - rest
            best_gain = _dot(curve, self.values) / (_dot(curve, curve) or 1.0)
            gain = min(max(best_gain, 1e-9), 1 / (_LOWEST_SCALE * span))
            if shifts_left:
                # Gauss–Newton with the data's slope: the model's jumps, and would roughen the cost.
                latency += _dot(self._shift_per_error, self.values - gain * curve)
        return _Match(gain * curve, 1 / (gain * span), latency)

    @cached_property
    def _aligner(self) -> "BeatAligner":
        from defib.fitting.alignment import BeatAligner

        return BeatAligner(self.prepared)

    def _match_beats(self, record: Floats, guesses: Floats, span: float) -> _Match:
        """An ionic model's curve, with a latency for each beat and a resting level of its own."""
        potential = self._aligner.potential(record, guesses)
        for _ in range(1 if self._millivolts else 3):
            latencies = self._aligner.latencies(record, guesses, *self._scaling(potential, span))
            potential = self._aligner.potential(record, latencies)
        gain, offset = self._scaling(potential, span)
        return _Match(gain * potential + offset, 1 / (gain * span), float(latencies.mean()))

    def _scaling(self, potential: Floats, span: float) -> tuple[float, Any]:
        """The gain and offset that take a potential to the data's scale."""
        if self._millivolts:
            amplitude, baseline = self.prepared.amplitude, self.prepared.baseline
            return 1 / (self._millivolts * amplitude), -baseline[self.prepared.usable] / amplitude
        centred = potential - potential.mean()
        best = _dot(centred, self.values) / (_dot(centred, centred) or 1.0)
        gain = min(max(best, 1e-9), 1 / (_LOWEST_SCALE * span))
        return gain, self.values.mean() - gain * potential.mean()

    def condense(self, residuals: Floats) -> Floats:
        """A few hundred numbers with the same sum of squares: bin means, and all the rest."""
        means = np.bincount(self._bins, residuals) / self._counts
        rest = residuals - means[self._bins]
        return np.append(means * np.sqrt(self._counts), np.sqrt(_dot(rest, rest)))


def _dot(first: Floats, second: Floats) -> float:
    return float(np.einsum("i,i", first, second))  # BLAS would round by its number of threads


class TraceMisfit(DataMisfit):
    """Σ weight × ∫(v/s - data)² / ∫data², equations (3.4) and (3.5) of Pearce-Lance (2019)."""

    kind = "recordings"
    useful_gain = 1e-6

    def __init__(
        self,
        model: CellModel,
        traces: Sequence[Trace],
        stimulus: CellStimulus | None = None,
        settling_beats: int = 5,
    ) -> None:
        self._model, self._stimulus = model, stimulus or CellStimulus()
        self._traces = [_PacedTrace(trace, settling_beats) for trace in traces]
        self._given, self._settling_beats = traces, settling_beats
        if not model.two_variable:
            self.suit_adaptive_steps()
        self.data = np.concatenate([trace.factor * trace.values for trace in self._traces])

    def _matches(self, values: Values) -> list[tuple[_PacedTrace, _Match]]:
        return [(t, t.match(self._model, values, self._stimulus)) for t in self._traces]

    def residuals(self, values: Values) -> Floats:
        return np.concatenate([t.factor * (m.curve - t.values) for t, m in self._matches(values)])

    def for_search(self, values: Values, *noise: int) -> Floats:
        # Checkpoints keep every residual vector, which long recordings would make huge.
        parts = [t.factor * t.condense(m.curve - t.values) for t, m in self._matches(values)]
        return np.concatenate(parts)

    def tables(self, values: Values) -> Tables:
        matches = self._matches(values)
        sizes = [len(trace.time) for trace in self._traces]
        columns = {
            "recording": np.repeat(np.arange(1, len(sizes) + 1), sizes),
            "time_ms": np.concatenate([trace.time for trace, _ in matches]).round(6),
            "data": np.concatenate([trace.values for trace, _ in matches]).round(7),
            "model": np.concatenate([match.curve for _, match in matches]).round(7),
        }
        return {"fit": columns}

    def curves(self, tables: Tables) -> Curves:
        number, time, data, model = tables["fit"].values()
        chosen = [number == index for index in np.unique(number)]
        return [{"time": time[rows], "v": model[rows], "data": data[rows]} for rows in chosen]

    def findings(self, values: Values) -> dict[str, Any]:
        return {
            "recordings": [
                {
                    "file": Path(trace.prepared.name).name,
                    "cost": _relative_error(trace, match),
                    "scale": match.scale,
                    "latency_ms": match.latency,
                    **describe_prepared(trace.prepared),
                }
                for trace, match in self._matches(values)
            ]
        }

    def sources(self) -> dict[str, Any]:
        arrays: dict[str, Any] = {}
        for number, trace in enumerate(self._traces, 1):
            for name in ("time", "raw", "baseline", "usable", "upstrokes"):
                arrays[f"{name}_{number}"] = getattr(trace.prepared, name)
        return arrays

    def _drift(self, values: Values) -> list[str]:
        """Ion concentrations take minutes to settle, and conductances would make up for them."""
        if self._model.two_variable:
            return []
        beats = self._settling_beats + _MORE_BEATS
        try:
            later = TraceMisfit(self._model, self._given, self._stimulus, beats).residuals(values)
        except SolverError:
            return [f"the fitted cell diverges within {beats} beats"]
        change = np.linalg.norm(later - self.residuals(values)) / np.linalg.norm(self.data)
        if change < _DRIFT:
            return []
        return [
            f"the fitted cell has not settled: {_MORE_BEATS} more beats change its potential by "
            f"{change:.1%}. If the real cell had been paced for long, raise settling_beats"
        ]

    def cautions(self, values: Values) -> list[str]:
        return self._drift(values) + [
            f"the model misses {Path(trace.prepared.name).name} by {np.sqrt(error):.0%} (root "
            "mean square); look at the figures, and try more scouts or another model"
            for trace, match in self._matches(values)
            if (error := _relative_error(trace, match)) > _POOR_FIT
        ]

    def noise_along(self, basis: Floats, residuals: Floats) -> Floats:
        """With the residuals' own spectrum, so that a misfit repeated each beat counts once."""
        covariance = np.zeros((basis.shape[1],) * 2)
        edges = np.cumsum([len(trace.time) for trace in self._traces])[:-1]
        for columns, errors in zip(np.split(basis, edges), np.split(residuals, edges), strict=True):
            length = 2 ** int(np.ceil(np.log2(2 * len(errors))))
            power = np.abs(np.fft.rfft(errors, length)) ** 2 / len(errors)
            power[1:-1] *= 2
            spectra = np.fft.rfft(columns, length, axis=0)
            covariance += (spectra.conj().T @ (power[:, None] * spectra)).real / length
        return covariance


def _relative_error(trace: _PacedTrace, match: _Match) -> float:
    return float(np.square(match.curve - trace.values).sum() / np.square(trace.values).sum())
