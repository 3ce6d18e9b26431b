"""`defib check` for a pulse problem: its sizes, and the memory that it will need."""

from pathlib import Path
from typing import Any

from defib.base.errors import InputError
from defib.base.memory import machine_memory, require_memory
from defib.geometry.limits import BYTES_PER_CORNER
from defib.geometry.mesh import MM_PER_UNIT
from defib.jobs.problem_file import Overrides, read_problem
from defib.jobs.pulse.problem import PulseProblem
from defib.jobs.pulse.schema import PulseSettings
from defib.simulation.storage import Storage, plan_storage

_SNAPSHOTS = 64
#: The interpreter with its libraries.
_BASE_BYTES = 350e6


def recorded_steps(problem: PulseProblem) -> tuple[int, float]:
    """The number and length of the steps that a simulation shows."""
    settings = problem.settings
    if settings.time is not None:
        return settings.time.steps, settings.time.step
    steps = round(settings.protocol.duration / settings.protocol_step)
    return steps, settings.protocol.duration / steps


def snapshot_stride(problem: PulseProblem) -> int:
    steps, step = recorded_steps(problem)
    interval = problem.settings.output.interval
    return max(round(steps / _SNAPSHOTS if interval is None else interval / step), 1)


def trajectory_budget(problem: PulseProblem) -> float:
    """In bytes. It does not depend on the ranks, so neither does the answer."""
    chosen = problem.settings.solver.memory_gb
    return machine_memory() / 2 if chosen is None else 1e9 * chosen


def _storage(problem: PulseProblem) -> tuple[Storage, int]:
    """The plan for a design's trajectories, and their bytes."""
    nodes, steps = len(problem.mesh.points), problem.time.steps
    copies = max(len(problem.settings.scenarios), 1)
    with problem.blame("solver.memory_gb"):
        storage = plan_storage(nodes, steps, trajectory_budget(problem), copies)
    return storage, storage.bytes(nodes, steps, copies)


def memory_needed(problem: PulseProblem, derivatives: bool) -> float:
    mesh = problem.mesh
    snapshots = recorded_steps(problem)[0] // snapshot_stride(problem) + 2
    fields = 4 * len(mesh.points) * snapshots * (3 if problem.settings.electrodes else 2)
    trajectories = _storage(problem)[1] if derivatives else 0
    return _BASE_BYTES + BYTES_PER_CORNER * mesh.cells.size + fields + trajectories


def refuse_if_too_large(problem: PulseProblem, derivatives: bool, ranks: int = 1) -> None:
    """Several ranks may have several machines, so they are given the benefit of the doubt."""
    needed = memory_needed(problem, derivatives) / ranks
    advice = "use a coarser mesh, a longer output.interval or a lower solver.memory_gb"
    require_memory(needed, f"{problem.path}: this run", advice)


def check(path: str | Path, overrides: Overrides = None) -> dict[str, Any]:
    problem = PulseProblem.read(path, overrides)
    settings, mesh, front = problem.settings, problem.mesh, problem.front
    designs = settings.design is not None
    if settings.sweep is not None:
        for case in settings.sweep.cases(overrides):
            try:
                read_problem(path, PulseSettings, case)
            except InputError as error:
                raise InputError(f"{error} (from [sweep])") from None
    sizes: dict[str, Any] = {
        "nodes": len(mesh.points),
        "cells": len(mesh.cells),
        "cell_type": mesh.cell_type,
        "model": problem.model.name,
        "front_speed_m_per_s": round(front.speed * MM_PER_UNIT[mesh.unit], 4),
        "cells_across_front": round(front.cells, 2),
        "steps": recorded_steps(problem)[0],
        "electrodes": len(settings.electrodes),
        "scenarios": max(len(settings.scenarios), 1),
    }
    if mesh.notes:
        sizes["mesh_notes"] = list(mesh.notes)
    if designs:
        problem.require("time", "electrodes")
        problem.first_guess()
        stored = _storage(problem)[0] == Storage()
        sizes["trajectories"] = "stored" if stored else "recomputed from checkpoints"
    refuse_if_too_large(problem, designs)
    return sizes | {"memory_gb": round(memory_needed(problem, designs) / 1e9, 2)}
