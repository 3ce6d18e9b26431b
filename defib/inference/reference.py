"""Bringing a recording and the model to the same reference.

A unipolar lead is an electrode's potential less a reference that the file does not state. Taking
the mean of several such leads from each of them cancels it, in the recording and the model alike.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError, place, warn
from defib.signals.ecg_names import LIMB_LEADS, canonical

Reference = Literal["wilson", "mean"]

_BIPOLAR = {canonical(name) for name in LIMB_LEADS} | {"X", "Y", "Z", "VX", "VY", "VZ"}
#: These are against Wilson's terminal by definition.
_CHEST = re.compile(r"V[1-9]R?")
#: Leads whose mean has less than this part of their power were taken against that mean.
_CENTRED = 0.02


@dataclass(frozen=True)
class CommonReference:
    """The leads that are compared against their own mean, by their rows."""

    rows: tuple[int, ...] = ()

    def apply(self, leads: Floats) -> Floats:
        """To signals or a transfer matrix, with a row per lead."""
        if not self.rows:
            return leads
        rows, leads = list(self.rows), leads.astype(float)
        leads[rows] -= leads[rows].mean(axis=0)
        return leads


def choose_reference(
    names: Sequence[str], known: Sequence[str], recorded: Sequence[Floats], stated: Reference | None
) -> CommonReference:
    """For the compared `names`, of the model's `known` leads. `recorded` has a row for each."""
    keys = [canonical(name) for name in names]
    has_wilson = any(canonical(name) in map(canonical, LIMB_LEADS) for name in known)
    if stated == "wilson":
        return CommonReference()
    rows = [row for row, key in enumerate(keys) if key not in _BIPOLAR]
    chest = [row for row in rows if _CHEST.fullmatch(keys[row])]
    if stated is None and has_wilson and not any(_is_centred(each[chest]) for each in recorded):
        rows = [row for row in rows if row not in chest]
    if stated is None and not has_wilson and len(chest) > 1:
        warn(
            f"{place('reference')}: without RA, LA and LL the model has no Wilson's terminal, so "
            "the chest leads are compared against their mean. That loses one lead's worth of data"
        )
    if len(rows) != 1:
        return CommonReference(tuple(rows))
    if stated:
        raise InputError(f"{place('reference')}: a mean needs at least two unipolar leads")
    warn(
        f"{place('reference')}: lead '{names[rows[0]]}' is taken to have the model's reference, "
        + ("Wilson's terminal" if has_wilson else "which without RA, LA and LL is not Wilson's")
    )
    return CommonReference()


def _is_centred(leads: Floats) -> bool:
    leads = leads[:, np.isfinite(leads).all(axis=0)]
    if len(leads) < 2 or leads.shape[1] < 2:
        return False
    return bool(leads.mean(axis=0).var() < _CENTRED * leads.var(axis=1).mean())
