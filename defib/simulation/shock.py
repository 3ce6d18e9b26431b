"""One tissue's response to a pulse, and the exact derivatives of that response."""

from collections.abc import Iterator
from functools import cached_property, partial
from itertools import islice

import numpy as np

from defib.base.arrays import Combination, Floats
from defib.simulation.rest import resting_potential
from defib.simulation.stepper import Forcing, Frame, Stepper
from defib.simulation.storage import Storage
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
        stepper: Stepper,
        initial: Frame,
        electrodes: Floats,
        steps: int,
        storage: Storage | None = None,
    ) -> None:
        self.stepper = stepper
        self.steps = steps
        self._storage = storage or Storage()
        self.initial = stepper.operators.to_local(initial)
        self._electrodes = stepper.operators.to_local(electrodes)
        self._integrate = stepper.operators.sparse_dot(self._electrodes)
        self._pulse: Floats | None = None
        self._state: Trajectory | None = None
        self._adjoint: Trajectory | None = None
        self._gradient = np.empty(0)

    @cached_property
    def rest(self) -> Floats | float:
        return resting_potential(self.stepper)

    def run(self, pulse: Floats) -> Iterator[Frame]:
        """The local frames after the initial one, without end and without storing them."""
        return self.stepper.state(0, self.initial, _load(pulse, self._electrodes))

    def value(self, pulse: Floats) -> float:
        return self.squared_norm(self.state(pulse)[self.steps][0]) / 2

    def squared_norm(self, potential: Floats) -> float:
        """‖v - rest‖² in L²."""
        offset = potential - self.rest
        return self.stepper.operators.dot(offset, self.stepper.operators.apply_mass(offset))

    def gradient(self, pulse: Floats) -> Floats:
        self.adjoint(pulse)
        return self._gradient

    def hessian_action(self, pulse: Floats, direction: Floats, single: bool = False) -> Floats:
        """In `single` precision, it is good to four or five digits and costs much less."""
        state, adjoint = self.state(pulse), self.adjoint(pulse)
        tangent = self.tangent(pulse, direction, single)
        source = _at_step(self.steps, self.stepper.operators.apply_mass(tangent[self.steps][0]))
        frames = self.stepper.second_adjoint(self.steps, state, adjoint, tangent, source, single)
        return self._on_electrodes(frames, len(pulse))

    def sensitivity(self, pulse: Floats, weights: Floats) -> Floats:
        """The gradient of `weights` · v(t_f), for a local vector. No adjoint is stored."""
        source, start = _at_step(self.steps, weights), self.stepper.zero_frame()
        frames = self.stepper.adjoint(self.steps + 1, start, self.steps, self.state(pulse), source)
        return self._on_electrodes(frames, len(pulse))

    def hamiltonian(self, pulse: Floats) -> Floats:
        """⟨∂v/∂t, p⟩ + ⟨∂w/∂t, q⟩ on every step."""
        state, adjoint, operators = self.state(pulse), self.adjoint(pulse), self.stepper.operators
        products = np.empty(self.steps)
        for m in range(self.steps, 0, -1):
            now, multipliers = state[m], adjoint[m]
            change = now - state[m - 1]
            change[0] = operators.apply_mass(change[0])
            products[m - 1] = sum(map(operators.dot, multipliers, change))
        return products / self.stepper.step

    def release(self) -> None:
        """Free the stored trajectories."""
        self._pulse = self._state = self._adjoint = None

    def state(self, pulse: Floats) -> Trajectory:
        if self._state is None or self._pulse is None or not np.array_equal(pulse, self._pulse):
            self.release()
            pulse = pulse.copy()
            known: dict[int, Floats] = {}
            march = partial(self.stepper.state, load=_load(pulse, self._electrodes), known=known)
            state = Trajectory(march, 0, self.initial, self.steps, self._storage.state)
            for m, frame in state.compute():
                if m <= self._storage.potentials:
                    known[m] = frame[0].copy()
            self._pulse, self._state = pulse, state
            self.stepper.counts["state_sweeps"] += 1
        return self._state

    def adjoint(self, pulse: Floats) -> Trajectory:
        state = self.state(pulse)
        if self._adjoint is None:
            offset = state[self.steps][0] - self.rest
            source = _at_step(self.steps, self.stepper.operators.apply_mass(offset))
            march = partial(self.stepper.adjoint, last=self.steps, state=state, source=source)
            adjoint = Trajectory(
                march, self.steps + 1, self.stepper.zero_frame(), 1, self._storage.adjoint
            )
            self._gradient = self._on_electrodes((f for _, f in adjoint.compute()), len(pulse))
            self._adjoint = adjoint
            self.stepper.counts["adjoint_sweeps"] += 1
        return self._adjoint

    def tangent(self, pulse: Floats, direction: Floats, single: bool = False) -> Trajectory:
        start = self.stepper.zero_frame(single)
        load = _load(direction, self._electrodes)
        march = partial(self.stepper.tangent, state=self.state(pulse), load=load, single=single)
        self.stepper.counts["tangent_sweeps"] += 1
        return Trajectory(march, 0, start, self.steps, self._storage.tangent).fill()

    def _on_electrodes(self, frames: Iterator[Frame], controlled: int) -> Floats:
        """B*p on the controlled steps, from an adjoint's frames, the last step's first."""
        potentials = (frame[0] for frame in islice(frames, self.steps - controlled, None))
        if len(self.initial) > 2:  # a view would keep its whole frame
            potentials = (potential.copy() for potential in potentials)
        batches = iter(lambda: list(islice(potentials, _BATCH)), [])
        integrals = [np.empty((0, len(self._electrodes))), *map(self._integrate, batches)]
        return np.concatenate(integrals)[::-1].copy()


def _load(pulse: Floats, electrodes: Floats) -> Forcing:
    return {m: Combination(row, electrodes) for m, row in enumerate(pulse.tolist(), 1)}.get


def _at_step(step: int, vector: Floats) -> Forcing:
    return {step: Combination.of(vector)}.get
