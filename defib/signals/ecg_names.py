"""The standard electrodes and leads, and the ways in which files spell them."""

import difflib
import re
from collections.abc import Sequence

LIMBS = ("RA", "LA", "LL")

#: Weights of RA, LA and LL: Einthoven's leads, then Goldberger's, each against the other two limbs.
LIMB_LEADS = {
    "I": (-1.0, 1.0, 0.0),
    "II": (-1.0, 0.0, 1.0),
    "III": (0.0, -1.0, 1.0),
    "aVR": (1.0, -0.5, -0.5),
    "aVL": (-0.5, 1.0, -0.5),
    "aVF": (-0.5, -0.5, 1.0),
}
TWELVE_LEADS = (*LIMB_LEADS, "V1", "V2", "V3", "V4", "V5", "V6")

_ALIASES = {"DI": "I", "DII": "II", "DIII": "III", "MLI": "I", "MLII": "II", "MLIII": "III"}


def canonical(name: str) -> str:
    """One spelling for 'aVR', 'AVR', 'Lead aVR' and 'avr (mV)'."""
    bare = re.sub(r"[(\[][^(\[]*[)\]]$", "", name.strip()).upper()
    bare = re.sub(r"^(LEAD|ECG)(?=.)|[\s_'\"]", "", bare.strip())
    return _ALIASES.get(bare, bare)


def listing(names: Sequence[str], most: int = 14) -> str:
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def unknown_lead(name: str, known: Sequence[str]) -> str:
    """The message for a lead that is not among the known ones."""
    near = difflib.get_close_matches(name, known, n=1)
    hint = f"did you mean '{near[0]}'?" if near else f"there are {listing(known)}"
    return f"unknown lead '{name}' ({hint})"
