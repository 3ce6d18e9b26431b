"""`defib field`: of a pulse problem it needs only the mesh, the conduction and the electrodes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from defib.base.errors import worded_for_file
from defib.base.progress import ShowProgress, show_progress
from defib.base.record import record_of
from defib.heart.electrode import Electrode
from defib.heart.heart import Heart
from defib.jobs.folder import ResultFolder
from defib.jobs.problem_file import Overrides, Problem, problem_path, read_problem
from defib.jobs.pulse.problem import KEYS, PulseProblem
from defib.jobs.pulse.schema import FieldSettings
from defib.jobs.result import Result
from defib.simulation.static_field import check_field, static_field


@contextmanager
def _open(
    problem: Problem, overrides: Overrides
) -> Iterator[tuple[FieldSettings, Heart, list[Electrode]]]:
    settings = read_problem(problem, FieldSettings, overrides, ("bidomain", "electrodes"))
    keys = KEYS | {"conduction": "bidomain", "values": "field.values"}
    with worded_for_file(path := problem_path(problem), keys):
        heart = PulseProblem(path, settings).heart
        electrodes = [table.build() for table in settings.electrodes]
        check_field(heart, electrodes, settings.field.values)
        yield settings, heart, electrodes


def field(
    problem: Problem,
    *,
    out: str | Path | None = None,
    overrides: Overrides = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: ShowProgress = None,
) -> Result:
    """Find the voltage and energy at which the electrodes' field is strong in most of the muscle.

    Arguments are as for `design`.

    >>> defib.field("icd.toml").summary["volts"]
    """
    with show_progress(progress) as report, _open(problem, overrides) as (settings, heart, used):
        folder = ResultFolder.open(
            problem, settings, "field", out=out, resume=resume, overwrite=overwrite
        )
        report("field", f"{len(heart.conductor.mesh.points):,} nodes")
        record = record_of(static_field(heart, used, **dict(settings.field)))
        record.summary["title"] = settings.title
        return folder.write(record)


def check_field_problem(problem: Problem, overrides: Overrides) -> dict[str, Any]:
    with _open(problem, overrides) as (_, heart, electrodes):
        return {
            "nodes": len(heart.mesh.points),
            "cells": len(heart.mesh.cells),
            "cell_type": heart.mesh.cell_type,
            "conductor_nodes": len(heart.conductor.mesh.points),
            "electrodes": len(electrodes),
        }
