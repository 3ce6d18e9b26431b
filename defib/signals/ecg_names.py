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
_PREFIX = re.compile(r"^(?:(?:MDC_|LEAD|ECG|EKG|ABLEITUNG)(?:[-:](?=\S)|[\s_:]+-\s|[\s_:]*)(?=.))+")
_MINUS = re.compile(
    r"(?i)(?:(?<!\w)=?[-−–](?<!\w.)(?=a?V|I)|^[-−–]\s+|^\(-\)|^(?:minus|neg|inv)[\s_.]*(?=a?V|I)|"
    r"(?<=[RLFI\d])[\s_]*(?:\((?:-|inv\w*|neg\w*)\)|inv(?:erted)?|neg(?:ated)?)$)"
)


def canonical(name: str) -> str:
    """One spelling for 'aVR', 'AVR', 'Lead aVR', 'ECG aVR-Ref' and 'avr (mV)'."""
    bare = re.sub(r"[(\[][^(\[]*[)\]]$", "", name.strip()).upper()
    bare = re.sub(r"[\s_'\"]|(?<=.)-REF$", "", _PREFIX.sub("", bare.strip()))
    return _ALIASES.get(bare, bare)


def is_standard(name: str) -> bool:
    """Whether this is one of the twelve leads, with either sign."""
    return canonical(without_sign(name)[0]) in map(canonical, TWELVE_LEADS)


def without_sign(name: str) -> tuple[str, int]:
    """('aVR', -1) from Cabrera's '-aVR'."""
    bare = _MINUS.sub("", name.strip(), count=1)
    inverted = bare != name.strip() and canonical(bare) in map(canonical, TWELVE_LEADS)
    return (bare, -1) if inverted else (name, 1)


def listing(names: Sequence[str], most: int = 14) -> str:
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def unknown_lead(name: str, known: Sequence[str]) -> str:
    """The message for a lead that is not among the known ones."""
    near = difflib.get_close_matches(name, known, n=1)
    hint = f"did you mean '{near[0]}'?" if near else f"there are {listing(known)}"
    return f"unknown lead '{name}' ({hint})"
