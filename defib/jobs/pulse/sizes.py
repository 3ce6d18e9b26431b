"""`defib check` for a pulse problem: its sizes, and the memory that it will need."""

from typing import Any

from defib.geometry.mesh import MM_PER_UNIT
from defib.jobs.problem_file import Overrides, Problem, read_toml
from defib.jobs.pulse.field_command import check_field_problem
from defib.jobs.pulse.problem import open_problem, read_case
from defib.simulation.sizes import memory_needed, refuse_if_too_large, storage_for
from defib.simulation.storage import Storage


def check(problem: Problem, overrides: Overrides = None) -> dict[str, Any]:
    tables = read_toml(problem, overrides)
    if "bidomain" in tables and not {"protocol", "time", "design"} & {*tables}:
        return check_field_problem(problem, overrides)
    needs = ("electrodes",) if "design" in tables else ()
    with open_problem(problem, overrides, *needs) as read:
        settings, simulation = read.settings, read.simulation
        heart, scenarios = simulation.heart, max(len(read.scenarios), 1)
        if settings.sweep is not None:
            for value in settings.sweep.values:
                read_case(problem, overrides, settings.sweep.key, value)
        sizes: dict[str, Any] = {
            "nodes": len(heart.mesh.points),
            "cells": len(heart.mesh.cells),
            "cell_type": heart.mesh.cell_type,
            "model": heart.cell.name,
            "front_speed_m_per_s": round(heart.front.speed * MM_PER_UNIT[heart.mesh.unit], 4),
            "cells_across_front": round(heart.front.cells, 2),
            "step_ms": round(simulation.step, 9),
            "steps": simulation.steps,
            "electrodes": len(simulation.electrodes),
            "scenarios": scenarios,
        }
        if heart.bidomain and heart.bidomain.body:
            sizes["conductor_nodes"] = len(heart.conductor.mesh.points)
        if heart.mesh.notes:
            sizes["mesh_notes"] = list(heart.mesh.notes)
        differentiated = 0 if settings.design is None else scenarios
        if differentiated:
            stored = storage_for(read.design.simulation, scenarios)[0] == Storage()
            sizes["trajectories"] = "stored" if stored else "recomputed from checkpoints"
        refuse_if_too_large(simulation, differentiated)
        return sizes | {"memory_gb": round(memory_needed(simulation, differentiated) / 1e9, 2)}
