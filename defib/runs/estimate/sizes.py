"""How large a problem is, and the refusal of one that cannot fit in memory."""

from typing import Any

from defib.estimate.hierarchy import MOST_GROUPS
from defib.memory import require_memory
from defib.parallel import usable_cores, world
from defib.runs.estimate.setup import Setup

#: Python with DOLFINx and the drawing libraries, and assembly for each cell.
_BASE_BYTES = 400e6
_BYTES_PER_CELL = 900


def thread_count(setup: Setup) -> int:
    return setup.given.threads or max(1, usable_cores() // world().size)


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
