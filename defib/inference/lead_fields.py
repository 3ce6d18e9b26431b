"""From electrodes to leads, and from their lead fields to a transfer matrix."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from defib.base.arrays import Floats
from defib.base.errors import InputError, warn
from defib.heart.heart import Heart
from defib.inference.forward import LeadMatrix, stiffness
from defib.inference.placement import in_space
from defib.signals.ecg_names import LIMB_LEADS, LIMBS, TWELVE_LEADS, canonical, unknown_lead

#: The height of the action potential, which the cell model scales to 1.
ACTION_POTENTIAL_MV = 100.0
#: In S/m: within the cells along the fibres, and of the body round them.
INTRACELLULAR_CONDUCTIVITY = 0.24
BODY_CONDUCTIVITY = 0.2


def lead_weights(electrodes: Sequence[str]) -> tuple[tuple[str, ...], Floats]:
    """Lead names and their weights, shaped (leads, electrodes); each row sums to zero.

    Given RA, LA and LL, these make the six limb leads, and every other electrode is a lead
    against Wilson's terminal. Without them, each is a lead against the mean of all.
    """
    keys = [canonical(name) for name in electrodes]
    if len(set(keys)) < len(keys):
        twice = next(
            name for name, key in zip(electrodes, keys, strict=True) if keys.count(key) > 1
        )
        raise InputError(f"two electrodes are named '{twice}'")
    if len(keys) < 2:
        raise InputError("a lead needs at least two electrodes")
    alone = np.eye(len(keys))
    leads, terminal, limbs = {}, alone.mean(axis=0), []
    if set(LIMBS) <= set(keys):
        limbs = [keys.index(limb) for limb in LIMBS]
        leads = {name: np.array(weights) @ alone[limbs] for name, weights in LIMB_LEADS.items()}
        terminal = alone[limbs].mean(axis=0)
    elif set(LIMBS) & set(keys):
        missing = " or ".join(limb for limb in LIMBS if limb not in keys)
        warn(f"no electrode is named {missing}, so the leads are against the mean of all")
    for number, name in enumerate(electrodes):
        if number not in limbs:
            leads[name] = alone[number] - terminal
    return tuple(leads), np.array(list(leads.values()))


def choose_leads(available: Sequence[str], wanted: Sequence[str] | None) -> tuple[str, ...]:
    """The wanted leads as `available` spells them; None wants all."""
    if wanted is None:
        return tuple(available)
    spelling = {canonical(name): name for name in available}
    for name in wanted:
        if canonical(name) not in spelling:
            needs = "; the 12 leads need RA, LA, LL and V1 to V6" if name in TWELVE_LEADS else ""
            raise InputError(unknown_lead(name, available) + needs)
    return tuple(dict.fromkeys(spelling[canonical(name)] for name in wanted))


def unbounded_lead_fields(electrodes: Floats, points: Floats, conductivity: float) -> Floats:
    """The potential at each point of a unit current into each electrode, in an endless medium."""
    distances = cdist(electrodes, in_space(points))
    if not distances.all():
        raise InputError("an electrode lies on a node of the heart, where its field is infinite")
    return 1 / (4 * np.pi * conductivity * distances)


def ecg_transfer(
    heart: Heart, lead_fields: Floats, intracellular: float = INTRACELLULAR_CONDUCTIVITY
) -> Floats:
    """By reciprocity, a lead with field Z measures -∫ σ_i grad v · grad Z, here in mV.

    The monodomain model takes σ_i as a multiple of D, so the integral is the stiffness matrix.
    """
    scale = ACTION_POTENTIAL_MV * intracellular / np.max(heart.diffusivity.completed()["along"])
    return -scale * (stiffness(heart) @ lead_fields.T).T


def fields_behind(heart: Heart, transfer: Floats) -> Floats:
    """The lead fields of which `ecg_transfer` would make this matrix, but for a positive factor."""
    from scipy.sparse.linalg import splu

    loads = np.outer(transfer.sum(axis=1), heart.volumes / heart.volumes.sum()) - transfer
    grounded = splu(stiffness(heart)[1:, 1:].tocsc(), "MMD_AT_PLUS_A", 0.0)
    return np.insert(grounded.solve(loads.T[1:]).T, 0, 0.0, axis=1)


def site_leads(heart: Heart, sites: Mapping[str, Floats]) -> LeadMatrix:
    """Action potentials, from 0 to 1, at the node nearest each site."""
    points = heart.mesh.points
    nodes = KDTree(in_space(points)).query(np.array(list(sites.values())))[1]
    picks = (np.ones(len(nodes)), (np.arange(len(nodes)), nodes))
    return LeadMatrix(
        tuple(sites), sparse.csr_matrix(picks, shape=(len(nodes), len(points))), unit=""
    )
