"""Match the leads of a recording to those of a model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from defib.base.errors import InputError, warn
from defib.signals.ecg_cleaning import with_gaps_marked
from defib.signals.ecg_files import Ecg
from defib.signals.ecg_names import canonical, listing, unknown_lead

#: Frank's leads often come with the twelve, but need electrodes of their own.
_FRANK_LEADS = ("VX", "VY", "VZ", "X", "Y", "Z")
#: European names, which could also be those of a vest's electrodes.
_OTHER_NAMES = {"D1": "I", "D2": "II", "D3": "III"} | {f"C{n}": f"V{n}" for n in range(1, 7)}


def match_leads(
    ecg: Ecg, wanted: Sequence[str], known: Sequence[str], ignore: Sequence[str] = ()
) -> Ecg:
    """The `wanted` leads that were recorded, in that order and spelling.

    A recorded lead must be among the `known` ones or be ignored, so that none is lost to a typo.
    """
    ignored, model = {canonical(name) for name in ignore}, {canonical(name) for name in known}
    rows: dict[str, int] = {}
    for row, name in enumerate(ecg.names):
        key = canonical(name)
        if key not in model and key not in ignored and _OTHER_NAMES.get(key) in model:
            key = _OTHER_NAMES[key]
        if key in ignored or (key in _FRANK_LEADS and key not in model):
            continue
        if key not in model:
            raise InputError(
                f"{ecg.path}: {unknown_lead(name, known)}; rename it, or list it in `ignore`"
            )
        if key in rows:
            raise InputError(f"{ecg.path}: two leads are named '{name}'")
        rows[key] = row
    recorded = {name: rows[canonical(name)] for name in wanted if canonical(name) in rows}
    live = {name: row for name, row in recorded.items() if _varies(ecg.signals[row])}
    if not live:
        cause = "every lead is flat or NaN" if recorded else f"it has none of {listing(wanted)}"
        raise InputError(f"{ecg.path}: {cause}")
    absent = [name for name in wanted if name not in live and canonical(name) not in ignored]
    if absent:
        warn(f"{ecg.path}: left out, as they are missing, flat or all NaN: {listing(absent)}")
    if others := [name for name in ecg.others if canonical(name) not in ignored]:
        warn(f"{ecg.path}: left out, as their unit is no potential: {listing(others)}")
    # Gaps are marked here, as a change of reference would mix their zeros into other leads.
    return with_gaps_marked(
        replace(ecg, names=tuple(live), signals=ecg.signals[list(live.values())])
    )


def _varies(lead: np.ndarray) -> bool:
    present = lead[np.isfinite(lead)]
    return bool(present.size and np.ptp(present) > 0)
