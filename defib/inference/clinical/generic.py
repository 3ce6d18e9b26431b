"""The heart and body that stand in for a person's when there is only an ECG."""

from functools import cache
from typing import Any

from defib.geometry.biventricle import biventricle
from defib.geometry.mesh import Mesh
from defib.heart.conduction import Monodomain
from defib.heart.heart import Heart
from defib.inference.leads import Leads

_LUNGS_SIEMENS = 0.05


@cache
def generic_mesh() -> Mesh:
    """Fine enough for a monodomain wave, so that the result can be simulated."""
    return biventricle(3.2)


def generic_heart() -> Heart:
    return Heart(generic_mesh(), "aliev-panfilov", Monodomain(0.8, 0.4, unit="m/s"))


def generic_leads(use: Any = None) -> Leads:
    return Leads(use=use or 12, conductivities={"lungs": _LUNGS_SIEMENS})
