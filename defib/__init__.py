"""Defibrillation pulse design, infarct estimation and cell-model fitting.

Every command is a function here. Nothing is loaded until it is first used.
"""

import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any

from defib.version import VERSION as __version__

if TYPE_CHECKING:
    from defib.cells import CellModel, Parameter
    from defib.errors import DefibError, DefibWarning, InputError, SolverError
    from defib.report.redraw import report
    from defib.runs.dispatch import check, inspect, simulate
    from defib.runs.estimate import estimate
    from defib.runs.fit import fit
    from defib.runs.pulse import baseline, design, scan, sweep, verify
    from defib.runs.result import Result
    from defib.runs.shipped import init

__all__ = [
    "CellModel",
    "DefibError",
    "DefibWarning",
    "InputError",
    "Parameter",
    "Result",
    "SolverError",
    "__version__",
    "baseline",
    "check",
    "design",
    "estimate",
    "fit",
    "init",
    "inspect",
    "report",
    "scan",
    "simulate",
    "sweep",
    "verify",
]

_HOMES = {
    "cells": ("CellModel", "Parameter"),
    "errors": ("DefibError", "DefibWarning", "InputError", "SolverError"),
    "report.redraw": ("report",),
    "runs.dispatch": ("check", "inspect", "simulate"),
    "runs.estimate": ("estimate",),
    "runs.fit": ("fit",),
    "runs.pulse": ("baseline", "design", "scan", "sweep", "verify"),
    "runs.result": ("Result",),
    "runs.shipped": ("init",),
}


class _Package(ModuleType):
    def __getattr__(self, name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"defib.{home}"), name)
        raise AttributeError(f"module 'defib' has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        # Importing the subpackage `fit`, `estimate` or `report` would hide the function so named.
        if not (name in __all__ and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return __all__


sys.modules[__name__].__class__ = _Package
