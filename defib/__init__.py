"""Defibrillation pulse design, infarct estimation and cell-model fitting.

Every command is a function here, and the objects behind them are classes here. Nothing is loaded
until it is first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

from defib.base.version import VERSION

if TYPE_CHECKING:
    from defib.base.errors import DefibError as DefibError
    from defib.base.errors import DefibWarning as DefibWarning
    from defib.base.errors import InputError as InputError
    from defib.base.errors import SolverError as SolverError
    from defib.cells import CellModel as CellModel
    from defib.cells import Parameter as Parameter
    from defib.cells import PulseTrain as PulseTrain
    from defib.control.baseline import Baseline as Baseline
    from defib.control.cost import CostTerm as CostTerm
    from defib.control.design import Design as Design
    from defib.control.problem import DesignProblem as DesignProblem
    from defib.figures.redraw import report as report
    from defib.fitting.data import Experiment as Experiment
    from defib.fitting.data import PhaseDurations as PhaseDurations
    from defib.fitting.data import Restitution as Restitution
    from defib.fitting.data import Trace as Trace
    from defib.fitting.data import Yields as Yields
    from defib.fitting.fit import Fit as Fit
    from defib.fitting.ode import Ode as Ode
    from defib.fitting.problem import FitProblem as FitProblem
    from defib.geometry.biventricle import biventricle as biventricle
    from defib.geometry.mesh import Mesh as Mesh
    from defib.geometry.read import read_mesh as read_mesh
    from defib.geometry.shapes import Ball as Ball
    from defib.geometry.shapes import Box as Box
    from defib.geometry.shapes import Rod as Rod
    from defib.geometry.slab import slab as slab
    from defib.heart.bidomain import Bidomain as Bidomain
    from defib.heart.body import Body as Body
    from defib.heart.conduction import Monodomain as Monodomain
    from defib.heart.electrode import Electrode as Electrode
    from defib.heart.heart import Heart as Heart
    from defib.heart.heart import Patch as Patch
    from defib.heart.pacing import InitialValue as InitialValue
    from defib.heart.pacing import Pacing as Pacing
    from defib.heart.pacing import Stimulus as Stimulus
    from defib.heart.pulse import Pulse as Pulse
    from defib.inference.ecg import SimulatedEcg as SimulatedEcg
    from defib.inference.ecg import simulate_ecg as simulate_ecg
    from defib.inference.estimate import Estimate as Estimate
    from defib.inference.estimated_heart import EstimatedHeart as EstimatedHeart
    from defib.inference.leads import Leads as Leads
    from defib.inference.problem import EstimateProblem as EstimateProblem
    from defib.inference.recording import EcgRecording as EcgRecording
    from defib.jobs.dispatch import check as check
    from defib.jobs.dispatch import simulate as simulate
    from defib.jobs.estimate import estimate as estimate
    from defib.jobs.estimate.stored import read_estimate as read_estimate
    from defib.jobs.fit import fit as fit
    from defib.jobs.inspection import inspect as inspect
    from defib.jobs.pulse import baseline as baseline
    from defib.jobs.pulse import design as design
    from defib.jobs.pulse import field as field
    from defib.jobs.pulse import scan as scan
    from defib.jobs.pulse import sweep as sweep
    from defib.jobs.pulse import verify as verify
    from defib.jobs.result import Result as Result
    from defib.jobs.shipped import init as init
    from defib.optimize.minimize import minimize as minimize
    from defib.optimize.objective import Objective as Objective
    from defib.optimize.result import Solution as Solution
    from defib.simulation.options import SolverOptions as SolverOptions
    from defib.simulation.response import Response as Response
    from defib.simulation.scenario import Scenario as Scenario
    from defib.simulation.simulation import Simulation as Simulation
    from defib.simulation.static_field import StaticField as StaticField
    from defib.simulation.static_field import static_field as static_field
    from defib.simulation.verdict import Verdict as Verdict

__version__ = VERSION

_HOMES = {
    "base.errors": ("DefibError", "DefibWarning", "InputError", "SolverError"),
    "cells": ("CellModel", "Parameter", "PulseTrain"),
    "control.baseline": ("Baseline",),
    "control.cost": ("CostTerm",),
    "control.design": ("Design",),
    "control.problem": ("DesignProblem",),
    "figures.redraw": ("report",),
    "fitting.data": ("Experiment", "PhaseDurations", "Restitution", "Trace", "Yields"),
    "fitting.fit": ("Fit",),
    "fitting.ode": ("Ode",),
    "fitting.problem": ("FitProblem",),
    "geometry.biventricle": ("biventricle",),
    "geometry.mesh": ("Mesh",),
    "geometry.read": ("read_mesh",),
    "geometry.shapes": ("Ball", "Box", "Rod"),
    "geometry.slab": ("slab",),
    "heart.bidomain": ("Bidomain",),
    "heart.body": ("Body",),
    "heart.conduction": ("Monodomain",),
    "heart.electrode": ("Electrode",),
    "heart.heart": ("Heart", "Patch"),
    "heart.pacing": ("InitialValue", "Pacing", "Stimulus"),
    "heart.pulse": ("Pulse",),
    "inference.ecg": ("SimulatedEcg", "simulate_ecg"),
    "inference.estimate": ("Estimate",),
    "inference.estimated_heart": ("EstimatedHeart",),
    "inference.leads": ("Leads",),
    "inference.problem": ("EstimateProblem",),
    "inference.recording": ("EcgRecording",),
    "jobs.dispatch": ("check", "simulate"),
    "jobs.estimate": ("estimate",),
    "jobs.estimate.stored": ("read_estimate",),
    "jobs.fit": ("fit",),
    "jobs.inspection": ("inspect",),
    "jobs.pulse": ("baseline", "design", "field", "scan", "sweep", "verify"),
    "jobs.result": ("Result",),
    "jobs.shipped": ("init",),
    "optimize.minimize": ("minimize",),
    "optimize.objective": ("Objective",),
    "optimize.result": ("Solution",),
    "simulation.options": ("SolverOptions",),
    "simulation.response": ("Response",),
    "simulation.scenario": ("Scenario",),
    "simulation.simulation": ("Simulation",),
    "simulation.static_field": ("StaticField", "static_field"),
    "simulation.verdict": ("Verdict",),
}

__all__ = sorted(["__version__", *(name for names in _HOMES.values() for name in names)])


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"defib.{home}"), name)
    raise AttributeError(f"module 'defib' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
