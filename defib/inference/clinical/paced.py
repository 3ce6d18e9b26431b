"""The activation that was found, as the stated pacing of another method."""

from typing import Any

import numpy as np

from defib.base.record import record_of
from defib.inference.clinical.estimate import ClinicalEstimate
from defib.inference.estimate import Estimate
from defib.inference.recording import EcgRecording


def as_paced(found: ClinicalEstimate, interval: float) -> dict[str, Any]:
    """Arguments of `EstimateProblem`: a whole heart with one length of action potential.

    Such a heart has no proper T wave, so only the QRS complex is compared.
    """
    twin = found._without_scar()
    count = max(int(np.nanmax(found.activation) / interval), 8) + 1
    measured = found.measured[..., :count]
    exact: dict[str, Any] = {"onset_ms": 0.0, "remove_baseline": False, "reference": "wilson"}
    return {
        "heart": twin.heart,
        "leads": twin.leads,
        "pacing": [twin.pacing],
        "ecg": EcgRecording(measured, rate_hz=1000 / interval, names=found.names, **exact),
        "end": (measured.shape[-1] - 1) * interval,
        "activation": "stated",
    }


def with_findings(estimate: Estimate, found: ClinicalEstimate) -> Estimate:
    """A map on an activation is no surer than that activation."""
    summary, first = record_of(estimate).summary, found.summary
    kept = ("territory", "territory_probability", "qrs_correlation", "conduction", "recordings")
    summary |= {"activation": "found", **{key: first[key] for key in (*kept, "map")}}
    summary["recording_faults"] = first["recording_faults"]
    if found.message:
        summary["message"] = "; ".join(filter(None, [found.message, estimate.message]))
        estimate.message = summary["message"]
    if not found.trusted:
        estimate.trusted = False
        summary |= {"trusted": False, "verdict": "not to be trusted"}
    return estimate
