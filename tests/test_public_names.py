import importlib
import inspect

import pytest

import defib

JOBS = ["baseline", "design", "estimate", "fit", "scan", "simulate", "sweep", "verify"]
TOOLS = ["check", "init", "inspect", "report"]
CLASSES = ["CellModel", "DefibError", "DefibWarning", "InputError", "Parameter", "Result"]
CLASSES += ["SolverError"]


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


@pytest.mark.parametrize("name", ["estimate", "fit", "report"])
def test_a_subpackage_does_not_hide_the_function_of_its_name(name):
    importlib.import_module(f"defib.{name}")
    assert inspect.isfunction(getattr(defib, name))
