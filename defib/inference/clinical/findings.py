"""What a reading of the leads says in words and a few numbers, and whether to believe it."""

from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.inference.clinical.beat import EikonalBeat
from defib.inference.clinical.many_leads import ENOUGH_LEADS
from defib.inference.clinical.measured import correlation
from defib.inference.clinical.prepared import PreparedBeat
from defib.inference.clinical.reading import Reading
from defib.inference.clinical.walls import TERRITORIES
from defib.inference.scores import NO_DIAGNOSIS

#: A result is trusted if its answer is this probable, and the QRS complex is fitted this well.
LEAST_PROBABILITY, LEAST_CORRELATION = 0.85, 0.95
#: An outline is trusted if the scars that the leads allow would give it this mean Dice.
LEAST_DICE = 0.5
#: In ms. The labelled records are narrower, and Q waves mean little in a wide complex.
_WIDE_MS = 120.0


def fitted_leads(reading: Reading, times: Floats) -> Floats:
    """The recorded leads as the model has them, at ms from the start of the complex."""
    return reading.mixing @ EikonalBeat(reading.chosen.model, reading.unknowns, times).signals


def findings(
    reading: Reading, prepared: PreparedBeat, fitted: Floats, expected_dice: float | None
) -> dict[str, Any]:
    """For the summary. `expected_dice` is that of an outline, if there is one."""
    walls, chosen, beat = np.array(reading.walls), reading.chosen, prepared.beat
    by_wall = {wall: float(reading.probabilities[walls == wall].sum()) for wall in TERRITORIES}
    territory = reading.walls[reading.explanations.index(chosen)]
    # An outline may straddle two walls, and be sure all the same.
    chance = 1 - by_wall["none"] if expected_dice is not None else by_wall[territory]
    qrs = correlation(beat.signals[:, beat.in_qrs], fitted[:, beat.in_qrs])
    doubts = _doubts(reading, prepared, chance, qrs)
    if expected_dice is not None and expected_dice < LEAST_DICE:
        doubts.append("scars in different places fit the leads alike")
    notes = [*prepared.faults.values()]
    if doubts:
        notes.append(f"the result is not to be trusted: {', and '.join(doubts)}")
    finding = "no infarct" if territory == "none" else f"an infarct of the {territory} wall"
    outlined = "an outline, with the probability of scar at each node"
    return {
        "verdict": f"not to be trusted; most likely {finding}" if doubts else finding,
        "note": NO_DIAGNOSIS,
        **({"message": "; ".join(notes)} if notes else {}),
        "trusted": not doubts,
        "territory": territory,
        "territory_probability": by_wall[territory],
        "probabilities": by_wall,
        **reading.values,
        "map": outlined if reading.outlines else "only one of many that fit these leads",
        **({} if expected_dice is None else {"expected_dice": expected_dice}),
        "conduction": chosen.conduction,
        "qrs_ms": round(beat.qrs_end),
        "qrs_end_ms": round(beat.qrs_end + prepared.delay),
        "qrs_correlation": qrs,
        "correlation": correlation(beat.signals, fitted),
        "unexplained": float(np.sum((fitted - beat.signals) ** 2) / np.sum(beat.signals**2)),
        "heart_turned_degrees": float(np.linalg.norm(reading.unknowns["pose"][:3])),
        "recording_faults": list(prepared.faults),
    }


def _doubts(reading: Reading, prepared: PreparedBeat, chance: float, qrs: float) -> list[str]:
    faults, conduction = prepared.faults, reading.chosen.conduction
    learnt = "probabilities_without_labels" in reading.values
    lost = learnt and reading.mixing.shape[1] > np.linalg.matrix_rank(reading.mixing)
    tests = {
        f"the model cannot fit the QRS complex (correlation {qrs:.2f})": qrs < LEAST_CORRELATION,
        f"its probability is only {chance:.2f}": chance < LEAST_PROBABILITY,
        "the electrodes are in doubt": "swapped arms" in faults,
        "the beats are too unlike to average": "unlike beats" in faults,
        "a lead that the others do not imply is missing": lost,
        f"a {conduction} can hide or mimic an infarct": "bundle" in conduction,
        "a paced beat can hide or mimic an infarct": "paced" in conduction or prepared.paced,
        "the QRS complex is wide": not reading.outlines and prepared.beat.qrs_end > _WIDE_MS,
        f"it needs the standard leads, or {ENOUGH_LEADS} others": not (learnt or reading.outlines),
    }
    return [doubt for doubt, holds in tests.items() if holds]
