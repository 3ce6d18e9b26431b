"""The leads, turned into independent patterns and sorted by how strongly the heart drives them."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import issparse

from defib.base.arrays import Floats
from defib.inference.forward import LeadMatrix

#: Patterns weaker than this, against the strongest, are taken to hold errors only.
_WEAKEST = 2e-3


@dataclass(frozen=True, eq=False)
class Modes:
    #: Orthonormal columns, (leads, modes). The model drives the first len(leads.names) modes.
    patterns: Floats
    #: Falling from 1, and 0 for modes that the model does not drive.
    strengths: Floats
    leads: LeadMatrix
    #: Whether leads see the heart through a conductor, rather than touch it.
    remote: bool

    @classmethod
    def of(cls, leads: LeadMatrix) -> "Modes":
        count = len(leads.names)
        if issparse(leads.transfer):
            return cls(np.eye(count), np.ones(count), leads, remote=False)
        powers, patterns = np.linalg.eigh(leads.transfer @ leads.transfer.T)
        strengths, patterns = np.sqrt(np.maximum(powers[::-1] / powers[-1], 0)), patterns[:, ::-1]
        driven = int((strengths >= _WEAKEST).sum())
        # Leads that are sums of others, as four of the limb leads are, may share their noise too.
        kept = strengths > 1e-6
        strengths[driven:] = 0
        transfer = patterns[:, :driven].T @ leads.transfer
        return cls(
            patterns[:, kept],
            strengths[kept],
            LeadMatrix(tuple(map(str, range(driven))), transfer),
            remote=True,
        )
