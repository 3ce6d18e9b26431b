"""A search's solves as checkpoint data."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from defib.control.search import Solve
from defib.optimize.newton_state import NewtonState
from defib.optimize.result import Status

_OF_SOLVE = ("step", "relaxed", "status", "message", "slope")
_OF_STATE = ("radius", "value", "trusted", "counts", "history")
_PAIRS = ("pairs", "edges")


def pack(solves: Sequence[Solve]) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """JSON rows, and arrays."""
    rows, arrays = [], {}
    for k, solve in enumerate(solves):
        row = {name: getattr(solve, name) for name in _OF_SOLVE}
        rows.append(row | {name: getattr(solve.state, name) for name in _OF_STATE})
        arrays[f"point{k}"] = solve.state.point
        for name in _PAIRS:
            if pairs := getattr(solve.state, name):
                arrays[f"{name}{k}"] = np.array(pairs)
    return rows, arrays


def unpack(rows: Sequence[Mapping[str, Any]], arrays: Mapping[str, Any]) -> list[Solve]:
    solves = []
    for k, row in enumerate(rows):
        state = NewtonState(arrays[f"point{k}"], **{name: row[name] for name in _OF_STATE})
        state.counts = Counter(state.counts)
        for name in _PAIRS:
            setattr(state, name, [(a, b) for a, b in arrays.get(f"{name}{k}", ())])
        solve = Solve(state=state, **{name: row[name] for name in _OF_SOLVE})
        solve.status = solve.status and Status(solve.status)
        solves.append(solve)
    return solves
