"""Length units, and whether a mesh's size is believable in the one stated."""

import re

import numpy as np

from defib.base.errors import InputError, warn
from defib.geometry.mesh import MM_PER_UNIT, Mesh

#: From a strand of a few cells to a large animal's heart.
PLAUSIBLE_EXTENT_MM = (0.5, 500.0)


def canonical_unit(unit: str) -> str:
    """The key of MM_PER_UNIT, in any case or spelled out. The micro sign and mu stand for u."""
    name = re.sub("met(re|er)s?$", "m", str(unit).strip().casefold())
    name = re.sub(
        "^(microns?$|microm$|\u03bcm$)", "um", name.replace("centi", "c").replace("milli", "m")
    )
    if name not in MM_PER_UNIT:
        raise InputError(f"unknown length unit {unit!r}; use m, cm, mm or um")
    return name


def plausible_units(longest_side: float) -> list[str]:
    low, high = PLAUSIBLE_EXTENT_MM
    return [unit for unit, mm in MM_PER_UNIT.items() if low <= longest_side * mm <= high]


def warn_if_implausible(mesh: Mesh, source: str) -> None:
    longest = float(np.ptp(mesh.points, axis=0).max())
    plausible = plausible_units(longest)
    if mesh.unit not in plausible:
        hint = f"; is its unit {' or '.join(plausible)}?" if plausible else ""
        warn(
            f'{source}: with unit = "{mesh.unit}" the tissue is '
            f"{longest * MM_PER_UNIT[mesh.unit]:.4g} mm long, which is implausible{hint}"
        )
