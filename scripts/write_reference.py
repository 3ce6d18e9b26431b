"""Write docs/reference/python.md from the public docstrings."""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import defib

PAGE = Path(__file__).parents[1] / "docs/reference/python.md"
HEAD = """\
# The Python library

These are the public names. A member that is not listed here may change. This page is written from
the docstrings by `scripts/write_reference.py`.
"""
#: Titles, by the package that defines the names.
PARTS = {
    "geometry": "Meshes and shapes",
    "cells": "Cells",
    "heart": "Hearts, pacing and electrodes",
    "simulation": "Simulation",
    "control": "Design",
    "inference": "Estimation",
    "signals": "Recordings",
    "fitting": "Fitting",
    "optimize": "Optimisation",
    "jobs": "The commands",
    "figures": "Reports",
    "base": "Errors",
}
#: Members without an example that are public all the same. Those with one always are.
MEMBERS = {
    "Heart": "values diffusivity volumes resting_state",
    "Pulse": "on_steps duration energy charges",
    "Simulation": "run step",
    "Verdict": "defibrillated",
    "Response": "verdict",
    "DesignProblem": "solve first_guess bounds",
    "Design": "duration verdict",
    "CostTerm": "value gradient hessian_action",
    "Objective": "value gradient hessian_action inner value_and_partials",
    "EstimateProblem": "solve",
    "Estimate": "beats pacing",
    "EstimatedHeart": "samples scarred scenarios",
    "SimulatedEcg": "plot",
    "FitProblem": "solve",
    "Reportable": "summary save plot to_pyvista",
}


def call(name: str, thing: Any) -> str:
    """The name with its arguments and their defaults."""
    raised = isinstance(thing, type) and issubclass(thing, Exception)
    if not callable(thing) or raised or "Attributes:" in (thing.__doc__ or ""):
        return name
    parameters = inspect.signature(thing).parameters.values()
    plain = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    if "Args:" in (text := thing.__doc__ or ""):  # an argument that it leaves out is not public
        plain = [p for p in plain if re.search(rf"\b{p.name}[:,`]", text)]
    return name + str(inspect.Signature(plain)).replace("<factory>", "…")


def markdown(thing: Any) -> str:
    blocks = []
    for block in (inspect.getdoc(thing) or "").split("\n\n"):
        if block.startswith(("Args:", "Attributes:")):
            items = re.split(r"\n {4}(?=\S)", block)[1:]
            lines = (re.sub(r"^([^:]+):", r"- `\1`:", " ".join(item.split())) for item in items)
            block = "\n".join(lines)
        elif block.startswith(">>>"):
            block = f"```pycon\n{block}\n```"
        blocks.append(block)
    return "\n\n".join(blocks)


def members(kind: type) -> Iterator[str]:
    listed = MEMBERS.get(kind.__name__, "").split()
    for name, raw in vars(kind).items():
        if inspect.isroutine(raw) or isinstance(raw, property | cached_property):
            member = getattr(kind, name)
            if name in listed or (name[0] != "_" and ">>>" in (member.__doc__ or "")):
                yield f"#### `{call(f'{kind.__name__}.{name}', member)}`\n\n{markdown(member)}"


def page() -> str:
    from defib.base.record import Reportable

    things = {name: getattr(defib, name) for name in defib.__all__ if name[0] != "_"}
    parts = [HEAD.rstrip()]
    for package, title in PARTS.items():
        own = {n: thing for n, thing in things.items() if thing.__module__.split(".")[1] == package}
        parts += [f"## {title}"] if own else []
        for name, thing in own.items():
            parts += [f"### {name}", f"`defib.{call(name, thing)}`", markdown(thing)]
            parts += members(thing) if isinstance(thing, type) else ()
    shared = [text.replace("Reportable.", "result.") for text in members(Reportable)]
    return "\n\n".join([*parts, "## What every result has", *shared]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
