"""One tissue's response to a pulse, and the exact derivatives of that response."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from defib.base.arrays import Combination, Floats
from defib.simulation.storage import Storage
from defib.simulation.sweeps import Forcing, Frame, Sweeps
from defib.simulation.trajectory import Trajectory

#: The frames that meet the electrodes in one call.
_BATCH = 16


class Shock:
    """The terminal cost ½ ‖v(t_f) - rest‖² of a pulse, after `steps` steps from `initial`.

    A pulse has a row per step, from the first, and a column per row of `electrodes`. Derivatives
    are taken in L²(0, T): they are the partial derivatives over the step length.
    """

    def __init__(
        self,
        sweeps: Sweeps,
        initial: Frame,
        electrodes: Floats,
        steps: int,
        storage: Storage | None = None,
    ) -> None:
        self.sweeps = sweeps
        self.steps = steps
        self._storage = storage or Storage()
        self.initial = sweeps.to_local(initial)
        self._electrodes = sweeps.operators.to_local(electrodes)
        self._integrate = sweeps.operators.sparse_dot(self._electrodes)
        self._pulse: Floats | None = None
        self._state: Trajectory | None = None
        self._adjoint: Trajectory | None = None
        self._gradient = np.empty(0)

    def run(self, pulse: Floats) -> Iterator[Frame]:
        """The local frames after the initial one, without end and without storing them."""
        return self.sweeps.state(0, self.initial, _load(pulse, self._electrodes))

    def value(self, pulse: Floats) -> float:
        return self.squared_norm(self.state(pulse)[self.steps][0]) / 2

    def squared_norm(self, potential: Floats) -> float:
        """‖v - rest‖² in L²."""
        offset = potential - self.sweeps.tissue.model.rest[0]
        return self.sweeps.operators.dot(offset, self.sweeps.operators.apply_mass(offset))

    def gradient(self, pulse: Floats) -> Floats:
        self.adjoint(pulse)
        return self._gradient

    def hessian_action(self, pulse: Floats, direction: Floats, rough: bool = False) -> Floats:
        """With `rough`, it is good to four or five digits and costs much less."""
        state, adjoint = self.state(pulse), self.adjoint(pulse)
        tangent = self.tangent(pulse, direction, rough)
        source = _at_step(self.steps, self.sweeps.operators.apply_mass(tangent[self.steps][0]))
        frames = self.sweeps.second_adjoint(self.steps, state, adjoint, tangent, source, rough)
        return self._on_electrodes(frames, len(pulse))

    def hamiltonian(self, pulse: Floats) -> Floats:
        """⟨∂v/∂t, p⟩ + ⟨∂w/∂t, q⟩ on every step."""
        state, adjoint, operators = self.state(pulse), self.adjoint(pulse), self.sweeps.operators
        products = np.empty(self.steps)
        for m in range(self.steps, 0, -1):
            (v, w), (p, q), (v0, w0) = state[m], adjoint[m], state[m - 1]
            products[m - 1] = operators.dot(p, operators.apply_mass(v - v0))
            products[m - 1] += operators.dot(q, w - w0)
        return products / self.sweeps.step

    def release(self) -> None:
        """Free the stored trajectories."""
        self._pulse = self._state = self._adjoint = None

    def state(self, pulse: Floats) -> Trajectory:
        if self._state is None or self._pulse is None or not np.array_equal(pulse, self._pulse):
            self.release()
            pulse = pulse.copy()
            known: dict[int, Floats] = {}
            march = partial(self.sweeps.state, load=_load(pulse, self._electrodes), known=known)
            state = Trajectory(march, 0, self.initial, self.steps, self._storage.state)
            for m, frame in state.compute():
                if m <= self._storage.potentials:
                    known[m] = frame[0].copy()
            self._pulse, self._state = pulse, state
            self.sweeps.counts["state_sweeps"] += 1
        return self._state

    def adjoint(self, pulse: Floats) -> Trajectory:
        state = self.state(pulse)
        if self._adjoint is None:
            offset = state[self.steps][0] - self.sweeps.tissue.model.rest[0]
            source = _at_step(self.steps, self.sweeps.operators.apply_mass(offset))
            march = partial(self.sweeps.adjoint, last=self.steps, state=state, source=source)
            adjoint = Trajectory(
                march, self.steps + 1, self.sweeps.zero_frame(), 1, self._storage.adjoint
            )
            self._gradient = self._on_electrodes((f for _, f in adjoint.compute()), len(pulse))
            self._adjoint = adjoint
            self.sweeps.counts["adjoint_sweeps"] += 1
        return self._adjoint

    def tangent(self, pulse: Floats, direction: Floats, rough: bool = False) -> Trajectory:
        start = self.sweeps.zero_frame(rough)
        load = _load(direction, self._electrodes)
        march = partial(self.sweeps.tangent, state=self.state(pulse), load=load, rough=rough)
        self.sweeps.counts["tangent_sweeps"] += 1
        return Trajectory(march, 0, start, self.steps, self._storage.tangent).fill()

    def _on_electrodes(self, frames: Iterator[Frame], controlled: int) -> Floats:
        """B*p on the controlled steps, from an adjoint's frames, the last step's first."""
        potentials = (p for p, _ in islice(frames, self.steps - controlled, None))
        batches = iter(lambda: list(islice(potentials, _BATCH)), [])
        integrals = [np.empty((0, len(self._electrodes))), *map(self._integrate, batches)]
        return np.concatenate(integrals)[::-1].copy()


def _load(pulse: Floats, electrodes: Floats) -> Forcing:
    return {m: Combination(row, electrodes) for m, row in enumerate(pulse.tolist(), 1)}.get


def _at_step(step: int, vector: Floats) -> Forcing:
    return {step: Combination.of(vector)}.get
