import inspect
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

import defib

FITS = ["Experiment", "Fit", "FitProblem", "Ode", "PhaseDurations", "Trace", "Yields"]
FITS += ["Restitution"]
JOBS = ["baseline", "design", "estimate", "fit", "scan", "simulate", "sweep", "verify"]
TOOLS = ["check", "init", "inspect", "report", "minimize"]
CLASSES = ["CellModel", "DefibError", "DefibWarning", "InputError", "Parameter", "Result"]
CLASSES += ["SolverError", "Objective", "Solution", *FITS]
TOOLS += ["biventricle", "read_mesh", "slab"]
CLASSES += ["Mesh", "PulseTrain"]
CLASSES += [
    "EcgRecording",
    "Estimate",
    "EstimatedHeart",
    "EstimateProblem",
    "Leads",
    "SimulatedEcg",
]
TOOLS += ["read_estimate", "simulate_ecg"]
CLASSES += ["Ball", "Box", "CostTerm", "Design", "DesignProblem", "Electrode", "Heart", "Patch"]
CLASSES += ["InitialValue", "Monodomain", "Pacing", "Pulse", "Response", "Scenario", "Simulation"]
CLASSES += ["Baseline", "SolverOptions", "Stimulus", "Verdict"]
CLASSES += ["Bidomain", "Body", "Rod", "StaticField"]
TOOLS += ["static_field"]
JOBS += ["field"]


def test_the_public_names_are_exactly_these():
    assert sorted(defib.__all__) == dir(defib) == sorted([*JOBS, *TOOLS, *CLASSES, "__version__"])
    assert all(inspect.isclass(getattr(defib, name)) for name in CLASSES)
    assert all(inspect.isfunction(getattr(defib, name)) for name in TOOLS)


@pytest.mark.parametrize("name", JOBS)
def test_jobs_take_the_same_arguments(name):
    first, *others = inspect.signature(getattr(defib, name)).parameters.values()
    assert first.name == "problem"
    assert {"out", "overrides", "resume", "overwrite", "progress"} <= {p.name for p in others}
    assert all(parameter.kind is parameter.KEYWORD_ONLY for parameter in others)


def test_no_subpackage_shares_a_name_with_a_function():
    assert not {module.name for module in pkgutil.iter_modules(defib.__path__)} & set(defib.__all__)


def test_check_loads_nothing_heavy():
    heavy = {"dolfinx", "matplotlib", "numba", "scipy.optimize", "sympy", "vtk"}
    script = "import sys, defib; defib.check(sys.argv[1]); print(*sys.modules)"
    problem = Path(__file__).parents[1] / "problems/reentry.toml"
    loaded = subprocess.check_output([sys.executable, "-c", script, problem], text=True).split()
    assert not heavy & set(loaded)
