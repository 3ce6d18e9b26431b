"""Check the names of the limb leads against the laws of Einthoven and Goldberger."""

from pathlib import Path

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import warn
from defib.signals.ecg_names import LIMB_LEADS, canonical, listing, without_sign

#: The orders in which recorders save them: the usual one, Cabrera's, and those of some archives.
_ORDERS = (
    ("I", "II", "III", "aVR", "aVL", "aVF"),
    ("aVL", "I", "-aVR", "II", "aVF", "III"),
    ("aVL", "I", "aVR", "II", "aVF", "III"),
    ("I", "II", "III", "-aVR", "aVL", "aVF"),
    ("I", "II", "III", "aVR", "aVF", "aVL"),
    ("I", "II", "III", "aVL", "aVR", "aVF"),
)
_SPELLING = {canonical(name): name for name in LIMB_LEADS}


def settle_limb_names(path: Path, names: list[str], signals: Floats, *, assumed: bool) -> list[str]:
    """The names, corrected where the signals leave no doubt. Stated ones only change their sign."""
    bare = [without_sign(name) for name in names]
    rows = [row for row, (name, _) in enumerate(bare) if canonical(name) in _SPELLING]
    stated = tuple("-" * (bare[r][1] < 0) + _SPELLING[canonical(bare[r][0])] for r in rows)
    if not {"I", "II"} <= set(stated) or _misfit(stated, signals[rows]) < 0.1:
        return names
    flipped = tuple({"aVR": "-aVR", "-aVR": "aVR"}.get(name, name) for name in stated)
    orders = [flipped, *(_ORDERS if len(rows) == 6 else ())]
    best = min(orders, key=lambda order: _misfit(order, signals[rows]))
    if _misfit(best, signals[rows]) > 0.02:
        if assumed:
            warn(
                f"{path}: in the assumed order, its limb leads break Einthoven's law; give `leads`"
            )
        return names
    if best != flipped and not assumed:
        warn(f"{path}: its limb leads look misnamed: they obey Einthoven's law as {listing(best)}")
        return names
    warn(f"{path}: its limb leads are read as {listing(best)}, as only so do they add up")
    renamed = {row: new for row, old, new in zip(rows, stated, best, strict=True) if new != old}
    return [renamed.get(row, name) for row, name in enumerate(names)]


def _misfit(order: tuple[str, ...], signals: Floats) -> float:
    """The worst lead's departure from what I and II give, as a share of their power."""
    signals = signals[:, :20_000]
    signals = signals[:, np.isfinite(signals).all(axis=0) & signals.all(axis=0)]
    if signals.shape[1] < 50:
        return 0.0
    signals = signals - signals.mean(axis=1, keepdims=True)
    pair = signals[[order.index("I"), order.index("II")]]
    weights = [np.multiply(LIMB_LEADS[name][1:], sign) for name, sign in map(without_sign, order)]

    def power(leads: Floats) -> Floats:  # of neighbouring samples, in which white noise cancels
        return np.abs(np.sum(leads[:, 1:] * leads[:, :-1], axis=1))

    return float(power(signals - np.array(weights) @ pair).max() / (power(pair).mean() + 1e-300))
