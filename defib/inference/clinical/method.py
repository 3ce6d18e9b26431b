"""The clinical method, from a recording and a heart to a reading of its leads."""

from dataclasses import replace

import numpy as np

from defib.base.errors import InputError, blame
from defib.base.progress import Progress
from defib.geometry.mesh import MM_PER_UNIT
from defib.inference.acquisition import Acquisition
from defib.inference.clinical import many_leads, twelve_leads
from defib.inference.clinical.evidence import conduction_shares
from defib.inference.clinical.faults import arms_are_swapped, with_arms_swapped
from defib.inference.clinical.measured import MeasuredBeat
from defib.inference.clinical.muscle import Muscle, places_in
from defib.inference.clinical.prepared import PreparedBeat, prepare
from defib.inference.clinical.reading import Reading
from defib.inference.lead_fields import choose_leads
from defib.inference.options import ClinicalOptions
from defib.inference.recording import MatchedRecording
from defib.signals.ecg_names import canonical, is_standard, listing

#: Independent leads. With fewer, some wall is not seen at all.
_FEWEST_LEADS = 5


class ClinicalMethod:
    """Making one checks the input, and needs no finite elements."""

    def __init__(self, acquisition: Acquisition, recording: MatchedRecording) -> None:
        self.acquisition = acquisition
        with blame("heart.mesh"):
            self._anatomy = acquisition.landmarks.require("the clinical method")[0]
            places_in(acquisition.heart.mesh, self._anatomy)
        with blame("ecg"):
            self.prepared = prepare(recording, acquisition.outline.duration_ms)
            names, known = self.prepared.names, set(map(canonical, acquisition.leads.known))
            #: Whether the leads are among the twelve, for which a prior was learnt.
            self.is_standard = (
                all(map(is_standard, names))
                and known.issuperset(twelve_leads.INDEPENDENT_LEADS)
                and not recording.reference.rows
            )
            mixing = twelve_leads.lead_mixing(names) if self.is_standard else np.eye(len(names))
            if (count := np.linalg.matrix_rank(mixing)) < _FEWEST_LEADS:
                raise InputError(
                    f"the clinical method needs {_FEWEST_LEADS} independent leads, and "
                    f"{listing(names)} make {count}"
                )
        if self.is_standard:
            self.prepared = with_arms_set_right(self.prepared)
        self._reference = recording.reference

    def read(self, options: ClinicalOptions, progress: Progress) -> Reading:
        leads, prepared = self.acquisition.leads, self.prepared
        heart = self.acquisition.heart
        volume = heart.volumes.sum() * MM_PER_UNIT[heart.mesh.unit] ** 3
        spacing = twelve_leads.SPACING_MM if self.is_standard else many_leads.spacing_for(volume)
        progress("lead fields", f"{len(prepared.names)} leads")
        muscle = Muscle(heart.mesh, self._anatomy, spacing)
        shares = conduction_shares(prepared.beat.qrs_end, prepared.paced)
        if not self.is_standard:
            fields = self._reference.apply(leads.fields(prepared.names))
            return many_leads.read_many(muscle, fields, prepared.beat, shares, progress)
        fields = leads.fields(choose_leads(leads.known, twelve_leads.INDEPENDENT_LEADS))
        mixing = twelve_leads.lead_mixing(prepared.names)
        beat = MeasuredBeat(prepared.beat.times, np.linalg.pinv(mixing) @ prepared.beat.signals)
        model, learnt = twelve_leads.twelve_lead_model(muscle, fields), twelve_leads.shipped()
        progress("scar", "")
        weighed = twelve_leads.explain_twelve(model, learnt, beat, mixing, shares)
        return twelve_leads.read_twelve(weighed, fields, learnt.weights if options.labels else None)


def with_arms_set_right(prepared: PreparedBeat) -> PreparedBeat:
    """Of standard leads. The test needs the limb leads, V1 and V6."""
    mixing = twelve_leads.lead_mixing(prepared.names)
    inverse = np.linalg.pinv(mixing)
    independent = inverse @ prepared.beat.signals
    if np.diag(inverse @ mixing)[[0, 1, 2, 7]].min() < 0.99 or not arms_are_swapped(independent):
        return prepared
    fault = "the arm electrodes seem swapped, as lead I opposes V6; they are read the other way"
    beat = MeasuredBeat(prepared.beat.times, mixing @ with_arms_swapped(independent))
    return replace(prepared, beat=beat, faults=prepared.faults | {"swapped arms": fault})
