"""The largest meshes and files that defib accepts, so that a mistake cannot fill the memory."""

from defib.base.errors import InputError

MAX_NODES = 50_000_000
MAX_CELLS = 300_000_000
#: The peak of setting up a simulation, for each corner of each cell.
BYTES_PER_CORNER = 170
MAX_FILE_BYTES = 16 * 2**30
#: Meshes compress 3 to 10 times; a file of one repeated fibre up to about 700 times.
MAX_EXPANSION = 100
ALWAYS_ALLOWED_BYTES = 256 * 2**20


def check_size(nodes: float, cells: float, source: str) -> None:
    for count, limit, kind in ((nodes, MAX_NODES, "nodes"), (cells, MAX_CELLS, "cells")):
        if count > limit:
            raise InputError(
                f"{source}: {count:,.0f} {kind} exceed the limit of {limit:,}; a run on them "
                f"would need about {BYTES_PER_CORNER * 4 * max(nodes, cells) / 1e9:,.0f} GB"
            )


def expanded_limit(stored_bytes: int) -> int:
    """The most that a compressed file of this size may expand to."""
    return min(MAX_FILE_BYTES, max(ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * stored_bytes))
