"""Starting a re-entry unaided: the phases of a beat are laid around an axis through the tissue."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError, SolverError, named, place
from defib.base.progress import Progress
from defib.geometry.mesh import MM_PER_UNIT
from defib.heart.heart import Heart
from defib.heart.resolution import ENOUGH_CELLS, refinement_needed
from defib.simulation.maps import EXCITED
from defib.simulation.pacing import whole_steps
from defib.simulation.scales import beat_duration, default_end, extents, rounded, typical_parameters
from defib.simulation.stepper import Stepper

#: In beats: how long a seed settles by default, and the least that it must then last.
_SETTLING, _LASTING = 3, 4
_PACED_BEATS = 8
#: Where the axis lies, in standard deviations of the tissue from its centre.
_OFFSETS = ((0, 0), (0.7, 0), (-0.7, 0), (0, 0.7), (0, -0.7), *product((0.7, -0.7), repeat=2))
_STEPS_BETWEEN_LOOKS = 20


@dataclass(frozen=True, eq=False)
class Induced:
    """The seed that lasted, and its state when it has settled, if that ends a step."""

    seed: Floats
    settled: Floats | None


def settling_time(heart: Heart) -> float:
    return rounded(_SETTLING * beat_duration(heart))


def induce(stepper: Stepper, settling: float, progress: Progress) -> Induced:
    """Try the seeds in turn. Which one lasts does not depend on a shock's step or end."""
    heart, longest = stepper.heart, 0.0
    lasting = max(_LASTING * beat_duration(heart), default_end(heart) + 500)
    cycle, angles = _rapid_beat(heart), list(_angles(heart))
    for k, angle in enumerate(angles, 1):
        seed = cycle[:, (angle / math.tau % 1 * cycle.shape[1]).astype(int) % cycle.shape[1]]
        try:
            for time, settled in _living(stepper, seed, settling):
                progress("induction", f"seed {k} of {len(angles)}, alive at {time:.0f} ms")
                longest = max(longest, time)
                if time >= settling + lasting:
                    return Induced(seed, settled)
        except SolverError as error:
            raise SolverError(f"{place('pacing.step')}: {error}") from None
    raise InputError(
        f"{place('pacing.induce')}: none of {len(angles)} spiral waves lasted for "
        f"{settling + lasting:.0f} ms; the best died after {longest:.0f} ms. {_cause(heart)}"
    )


def _living(
    stepper: Stepper, seed: Floats, settling: float
) -> Iterator[tuple[float, Floats | None]]:
    """The time and the settled state, for as long as tissue is being excited anew."""
    operators, level = stepper.operators, stepper.heart.cell.level(EXCITED)
    onset, settled = whole_steps(settling, stepper.step), None
    onset = onset if abs(onset * stepper.step - settling) <= 1e-6 * stepper.step else -1
    patience, excited, fresh_at = beat_duration(stepper.heart) / 2, seed[0] > level, 0.0
    for m, frame in enumerate(stepper.state(0, operators.to_local(seed)), 1):
        settled = operators.to_user(frame).copy() if m == onset else settled
        if m % _STEPS_BETWEEN_LOOKS:
            continue
        before, excited = excited, operators.to_user(frame[0]) > level
        if (excited & ~before).any():
            fresh_at = m * stepper.step
            yield fresh_at, settled
        elif not excited.any() or m * stepper.step > fresh_at + patience:
            return


def _rapid_beat(heart: Heart) -> Floats:
    """One cell's states through a cycle, at the quickest pace that it follows beat for beat.

    A rested cell's long beat would make a tip run far along its own tail, and out of the tissue.
    """
    cell, parameters = heart.cell, typical_parameters(heart)
    measured, beat = cell.measure(parameters), beat_duration(heart)
    # A strong stimulus alone would lift an ionic cell whose sodium gates are still shut.
    strength, height = (3.0, 0.0) if cell.two_variable else (1.5, 0.9)
    stimulus = replace(measured.stimulus, amplitude=strength * measured.threshold, duration=1.0)
    for length in beat * np.arange(0.5, 3.0, 0.05):
        paced = cell.pace(float(length) + 1, _PACED_BEATS, parameters, stimulus)
        last = paced.apd90[-4:]
        above = paced.potential - measured.rest
        full = above[paced.time > (length + 1) * (_PACED_BEATS - 1)].max() > height * above.max()
        if full and np.isfinite(last).all() and last.min() > 0.7 * last.max():
            break
    times = (length + 1) * (_PACED_BEATS - 1 + np.arange(1024) / 1024)
    return np.array([np.interp(times, paced.time, paced[name]) for name in cell.states])


def _angles(heart: Heart) -> Iterator[Floats]:
    """Each node's angle about one axis after another, the most promising first.

    The axes lie along the principal ones of the tissue.
    """
    points, weights = heart.mesh.points, heart.volumes
    centred = points - np.average(points, axis=0, weights=weights)
    variances, axes = np.linalg.eigh(np.cov(centred.T, aweights=weights))
    if np.ptp(variances[-2:]) < 1e-6 * variances[-1] and len(axes) == 2:
        axes = np.eye(2)  # rounding would choose them
    axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), range(len(axes))])
    along = (centred @ axes / np.sqrt(variances.clip(1e-12 * variances[-1]))).T[::-1]
    solid = len(axes) == 3 and variances[0] > 0.1 * variances[1]
    planes = [(0, 1), (1, 2), (0, 2)] if solid else [(0, 1)]
    turns = (0, 0.5) if solid else (0, 0.5, 0.25, 0.75)
    for turn, (x, y), (i, j) in product(turns, _OFFSETS[: 5 if solid else None], planes):
        yield np.arctan2(along[j] - y, along[i] - x) + math.tau * turn


def _cause(heart: Heart) -> str:
    mm, beat, front = MM_PER_UNIT[heart.mesh.unit], beat_duration(heart), heart.front
    size = " × ".join(f"{mm * side:.3g}" for side in extents(heart))
    refine = refinement_needed(front, heart.mesh)
    stalls = f" Fronts may also stall on this mesh, unless mesh.refine = {refine}."
    return (
        f"A rested wave is {mm * front.speed * beat:.3g} mm long ({mm * front.speed:.2g} m/s for "
        f"{beat:.0f} ms), and the tissue measures {size} mm. To make room for a re-entry, shorten "
        f"the beat in {named('parameters')}, lower {named('conduction')}, or take more tissue."
    ) + (stalls if front.cells < ENOUGH_CELLS else "")
