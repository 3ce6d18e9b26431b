"""How large a problem is, and the refusal of one that cannot fit in memory."""

from typing import Any

from defib.base.memory import require_memory
from defib.base.parallel import usable_cores, world
from defib.inference.hierarchy import MOST_GROUPS
from defib.jobs.estimate.setup import Setup

#: Python with DOLFINx and the drawing libraries, and assembly for each cell.
_BASE_BYTES = 400e6
_BYTES_PER_CELL = 900
_USUAL_STEP_MS, _MOST_STATE_BYTES, _TRIAL_BYTES = 2.0, 2e9, 3000


def thread_count(setup: Setup) -> int:
    return setup.given.threads or max(1, usable_cores() // world().size)


def _adjoint_bytes(setup: Setup) -> float:
    """The states at two values of the global unknowns, and the trials' residuals."""
    beats, leads, samples = setup.outline.signal_shape
    steps = setup.outline.duration_ms / (setup.given.options.get("step_ms") or _USUAL_STEP_MS)
    states = min(16 * len(setup.heart.mesh.points) * beats * steps, _MOST_STATE_BYTES)
    return 2 * states + _TRIAL_BYTES * beats * leads * min(samples, 400)


def sizes(setup: Setup) -> dict[str, Any]:
    mesh, (beats, leads, samples) = setup.heart.mesh, setup.outline.signal_shape
    nodes = len(mesh.points)
    dense_leads = 0 if setup.given.leads.model == "epicardium" else leads
    batch = 16 * (32 * nodes + 20 * beats * leads * samples)
    needed = (
        _BASE_BYTES
        + _BYTES_PER_CELL * len(mesh.cells)
        + 8 * min(nodes, MOST_GROUPS) ** 2
        + 40 * dense_leads * nodes
        + thread_count(setup) * batch
        + (_adjoint_bytes(setup) if setup.given.method == "adjoint" else 0)
    )
    require_memory(needed, str(setup.path), "use a coarser mesh, or fewer leads or samples")
    return {
        "job": "estimate",
        "method": setup.given.method,
        "nodes": nodes,
        "cells": len(mesh.cells),
        "edge_per_front_length": round(setup.heart.heart.edge_per_front_length(), 2),
        "beats": beats,
        "leads": leads,
        "samples": samples,
        **({"recordings": setup.recordings} if setup.recordings else {}),
        "memory_mb": round(needed / 1e6),
    }
