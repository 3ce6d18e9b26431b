"""Run as a script: read a file with VTK and store its arrays, or print why not and fail."""

import contextlib
import re
import resource
import sys
from typing import Any

import numpy as np


def _arrays(path: str) -> dict[str, Any]:
    import pyvista

    with pyvista.VtkErrorCatcher(send_to_logging=False) as caught:
        try:
            mesh = pyvista.read(path)
        finally:
            # VTK reports a short or garbled file by a message, and goes on with what it has.
            if caught.events:
                raise ValueError(caught.events[0].alert)
    if isinstance(mesh, pyvista.PolyData) and mesh.n_strips:
        mesh = mesh.triangulate()
    # The cast crashes on a grid that has no cells.
    grid = mesh.cast_to_unstructured_grid() if mesh.n_cells else mesh
    if path.lower().endswith(".pvtu"):
        grid = grid.clean(tolerance=0, produce_merge_map=False, average_point_data=False)
    arrays = {"points": grid.points, "types": np.zeros(0), "offsets": np.zeros(1, dtype=int)}
    arrays["connectivity"] = grid.cell_connectivity if grid.n_cells else np.zeros(0)
    if grid.n_cells:
        offsets = pyvista.convert_array(grid.GetCells().GetOffsetsArray())
        arrays.update(types=grid.celltypes, offsets=offsets)
    for kind, data in (("point", grid.point_data), ("cell", grid.cell_data)):
        names = [name for name in data if data[name].dtype.kind in "iufb"]
        arrays[f"{kind}_names"] = np.array(names, dtype=str)
        arrays.update({f"{kind}{k}": data[name] for k, name in enumerate(names)})
    return arrays


def main(path: str, store: str, expanded_bytes: str) -> int:
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        memory = 2 * 2**30 + 4 * int(expanded_bytes)
        resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
    try:
        np.savez(store, **_arrays(path))
    except Exception as error:
        print(re.sub(r"\s+", " ", str(error)) or type(error).__name__)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
