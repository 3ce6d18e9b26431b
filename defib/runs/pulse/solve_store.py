"""A search's solves as checkpoint data."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from defib.control.search import Solve
from defib.optimize.result import Status
from defib.optimize.trust_region import NewtonState

_OF_SOLVE = ("step", "relaxed", "status", "message", "slope")
_OF_STATE = ("radius", "value", "trusted", "counts", "history")


def pack(solves: Sequence[Solve]) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """JSON rows, and arrays."""
    rows, arrays = [], {}
    for k, solve in enumerate(solves):
        row = {name: getattr(solve, name) for name in _OF_SOLVE}
        rows.append(row | {name: getattr(solve.state, name) for name in _OF_STATE})
        arrays[f"point{k}"] = solve.state.point
        if solve.state.pairs:
            arrays[f"pairs{k}"] = np.array(solve.state.pairs)
    return rows, arrays


def unpack(rows: Sequence[Mapping[str, Any]], arrays: Mapping[str, Any]) -> list[Solve]:
    solves = []
    for k, row in enumerate(rows):
        state = NewtonState(arrays[f"point{k}"], **{name: row[name] for name in _OF_STATE})
        state.counts = Counter(state.counts)
        state.pairs = [(s, y) for s, y in arrays.get(f"pairs{k}", ())]
        solve = Solve(state=state, **{name: row[name] for name in _OF_SOLVE})
        solve.status = solve.status and Status(solve.status)
        solves.append(solve)
    return solves
