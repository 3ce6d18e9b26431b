"""The leads' signals and their exact derivatives, through the implicit sweeps."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
from scipy.sparse import issparse

from defib.base.arrays import Combination, Floats, Integers
from defib.heart.conduction import Monodomain
from defib.heart.pacing import Stimulus
from defib.inference.adjoint.sampling import interpolation
from defib.inference.forward import ForwardProblem, currents, shares
from defib.inference.global_unknowns import GlobalUnknowns, scaled
from defib.inference.sizes import MOST_FRAME_BYTES
from defib.simulation.discretisation import Discretisation
from defib.simulation.stepper import Forcing, Frame, make_stepper, unforced
from defib.simulation.trajectory import Trajectory

#: Steps whose potentials meet the transfer matrix in one product.
_BLOCK = 32


class LeadSweeps:
    """Signals shaped (beats, leads, samples) as a function of the nodal excitability.

    Derivatives are taken where `signals` was last called.
    """

    def __init__(
        self,
        problem: ForwardProblem,
        discretisation: Discretisation,
        step: float,
        fitted: GlobalUnknowns,
        counts: Counter[str] | None = None,
    ) -> None:
        self.problem, self.fitted, self.step = problem, fitted, step
        self.counts: Counter[str] = Counter() if counts is None else counts
        self._space = discretisation.space
        self._heart = heart = fitted.model_heart(problem.heart)
        self._sweeps = make_stepper(
            heart.replace(parameters={"a": np.zeros(len(heart.volumes))}), discretisation, step
        )
        self._operators = self._sweeps.operators
        transfer = math.exp(fitted.gain) * problem.leads.transfer
        self._transfer = self._operators.to_local(
            transfer.toarray() if issparse(transfer) else transfer
        )
        self._times = fitted.model_times(problem.times)
        self.steps = max(math.ceil(self._times[-1] / step), 0) + 2
        self._sampling = interpolation(self._times, step, self.steps)
        self._rest = self._operators.to_local(self._sweeps.heart.resting_state())
        self._zero = self._sweeps.zero_frame()
        self._loads = [self._pacing(stimuli) for stimuli in problem.beats]
        size = 16 * self._operators.size * self.steps * len(problem.beats)
        self._every = 1 if size < MOST_FRAME_BYTES else math.isqrt(self.steps)
        self._at: Floats | None = None
        self._states: list[Trajectory] = []
        self._readings = np.empty(0)

    def signals(self, excitability: Floats) -> Floats:
        if self._at is None or not np.array_equal(excitability, self._at):
            self._at = None
            self._sweeps.set_parameter("a", self._operators.to_local(excitability))
            self._states = [
                Trajectory(
                    partial(self._sweeps.state, load=load), 0, self._rest, self.steps, self._every
                )
                for load in self._loads
            ]
            beats = ((frame for _, frame in state.compute()) for state in self._states)
            self._readings = np.array([self._read(self._rest, frames) for frames in beats])
            self._at = excitability.copy()
            self.counts["state_sweeps"] += 1
        return self._readings @ self._sampling

    def signals_at(self, times: Floats) -> Floats:
        """The last signals again, at other times of the measurement."""
        return self._readings @ interpolation(self.fitted.model_times(times), self.step, self.steps)

    def amplify(self, change: float) -> None:
        """Add to the logarithm of the gain, which needs no new sweep."""
        self.fitted = replace(self.fitted, gain=self.fitted.gain + change)
        self._transfer *= math.exp(change)
        self._readings *= math.exp(change)

    def tangent(self, change: Floats) -> Floats:
        """The signals' derivative along a change of the excitability."""
        changes = {"a": self._operators.to_local(change)}
        return self._tangents([unforced] * len(self._states), changes)

    def adjoint(self, weights: Floats) -> Floats:
        """The derivatives of sum(weights × signals) in each node's excitability."""
        total = self._zero[0]
        for state, by_step in zip(self._states, weights @ self._sampling.T, strict=True):
            source = self._source(by_step)
            frames = self._sweeps.adjoint(self.steps + 1, self._zero, self.steps, state, source)
            numbered = zip(range(self.steps, 0, -1), frames, strict=True)
            total = total + self._sweeps.parameter_gradient("a", state, numbered)
        self.counts["adjoint_sweeps"] += 1
        return self._operators.to_user(total)

    def global_tangents(self, names: Iterable[str]) -> Floats:
        """The signals' derivatives in these members of `GlobalUnknowns`, other than the gain."""
        slopes = self._readings @ interpolation(self._times, self.step, self.steps, slope=True)
        conduction = self._heart.diffusivity
        names = list(names)
        tangents = {
            "onset_ms": -slopes * math.exp(-self.fitted.duration),
        }
        if {"velocity", "duration"} & set(names):
            tangents["velocity"] = self._diffusion_tangent(scaled(conduction, 2, 2))
            tangents["duration"] = tangents["velocity"] - slopes * self._times
        if "across" in names:
            tangents["across"] = self._diffusion_tangent(scaled(conduction, 0, 2))
        return np.array([tangents[name] for name in names]).reshape(len(names), *slopes.shape)

    def potentials(self, nodes: Integers) -> Floats:
        """(beats, nodes, samples) at some of the local nodes."""
        steps = range(self.steps + 1)
        by_step = np.array([[state[m][0][nodes] for m in steps] for state in self._states])
        return by_step.swapaxes(1, 2) @ self._sampling

    def _pacing(self, stimuli: Sequence[Stimulus]) -> Forcing:
        loads = self._operators.to_local(currents(self._heart, stimuli) * self._heart.volumes)
        rows = shares(stimuli, self.step, self.steps).tolist()
        return {m: Combination(row, loads) for m, row in enumerate(rows, 1) if any(row)}.get

    def _read(self, first: Frame, frames: Iterator[Frame]) -> Floats:
        """(leads, steps + 1)."""
        readings = [self._transfer @ first[0][:, None]]
        while block := [frame[0] for frame in islice(frames, _BLOCK)]:
            readings.append(self._transfer @ np.array(block).T)
        return np.concatenate(readings, axis=1)

    def _source(self, by_step: Floats) -> Forcing:
        blocks: dict[int, Floats] = {}

        def source(m: int) -> Combination:
            first = m - m % _BLOCK
            if first not in blocks:
                blocks.clear()
                blocks[first] = by_step[:, first : first + _BLOCK].T @ self._transfer
            return Combination.of(blocks[first][m - first])

        return source

    def _tangents(self, loads: list[Forcing], changes: dict[str, Floats]) -> Floats:
        self.counts["tangent_sweeps"] += 1
        beats = (
            self._sweeps.tangent(0, self._zero, state, load, changes=changes, end=self.steps)
            for state, load in zip(self._states, loads, strict=True)
        )
        return np.array([self._read(self._zero, frames) for frames in beats]) @ self._sampling

    def _diffusion_tangent(self, change: Monodomain) -> Floats:
        """A change of the stiffness acts on each step as the load -dK (v + v₀) / 2."""
        stiffness = -self._space.stiffness(change.tensor(self._heart.mesh)) / 2
        order = self._operators.to_local(np.argsort(self._space.nodes).astype(float)).astype(int)
        stiffness = stiffness[order][:, order]

        def load(state: Trajectory, m: int) -> Combination:
            return Combination.of(stiffness @ (state[m - 1][0] + state[m][0]))

        return self._tangents([partial(load, state) for state in self._states], {})
