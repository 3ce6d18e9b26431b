"""Show a result's fields in ParaView. Needs ParaView's Python, and not defib.

pvpython postprocess/paraview_fields.py RESULT                 print names, ranges and times as JSON
pvpython postprocess/paraview_fields.py RESULT --state v.pvsm  a state for `paraview --state`
pvpython postprocess/paraview_fields.py RESULT --frames v.png  a picture for each time
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
from paraview import simple


def open_fields(folder: Path, name: str) -> Any:
    path = folder.resolve() / name
    if not path.is_file():
        raise SystemExit(f"error: {folder} has no {name}")
    reader = simple.Xdmf3ReaderT(registrationName=path.parent.name, FileName=[str(path)])
    reader.UpdatePipeline()
    return reader


def describe(reader: Any) -> dict[str, Any]:
    """Sizes, times, and each field's lowest and highest value over all times."""
    times = np.atleast_1d(
        np.array(
            reader.TimestepValues[:]
            if hasattr(reader.TimestepValues, "__len__")
            else reader.TimestepValues
        )
    ).tolist()
    ranges: dict[str, dict[str, list[float]]] = {"node_fields": {}, "cell_fields": {}}
    for time in times or [0.0]:
        reader.UpdatePipeline(time)
        for found, arrays in zip(ranges.values(), (reader.PointData, reader.CellData), strict=True):
            for array in arrays:
                low, high = array.GetRange(0 if array.GetNumberOfComponents() == 1 else -1)
                earlier = found.get(array.GetName(), [low, high])
                found[array.GetName()] = [min(low, earlier[0]), max(high, earlier[1])]
    sizes = reader.GetDataInformation()
    nodes, cells = sizes.GetNumberOfPoints(), sizes.GetNumberOfCells()
    return {"nodes": nodes, "cells": cells, "times": times, **ranges}


def show(reader: Any, fields: dict[str, list[float]], name: str, timed: bool) -> Any:
    """A view of one nodal field, with the electrodes outlined and the time written in."""
    view = simple.GetActiveViewOrCreate("RenderView")
    view.ViewSize, view.OrientationAxesVisibility = [1280, 720], 0
    display = simple.Show(reader, view)
    simple.ColorBy(display, ("POINTS", name))
    colours = simple.GetColorTransferFunction(name)
    colours.ApplyPreset("Inferno (matplotlib)", True)
    colours.AutomaticRescaleRangeMode = "Never"
    # Under an electrode the potential leaves its usual range, which would hide the wave.
    colours.RescaleTransferFunction(*fields.get(f"{name}_unshocked", fields[name]))
    display.SetScalarBarVisibility(view, True)
    surface = simple.ExtractSurface(registrationName="surface", Input=reader)
    for electrode in (key for key in fields if key.startswith("electrode_")):
        outline = simple.Contour(registrationName=electrode, Input=surface, ComputeScalars=0)
        outline.ContourBy, outline.Isosurfaces = ["POINTS", electrode], [fields[electrode][1] / 2]
        line = simple.Show(outline, view)
        line.ColorArrayName, line.LineWidth = ["POINTS", ""], 3
        line.AmbientColor = line.DiffuseColor = [0.2, 0.8, 1.0]
    if timed:
        simple.Show(simple.AnnotateTimeFilter(Input=reader, Format="{time:.2f} ms"), view)
        simple.GetAnimationScene().UpdateAnimationUsingDataTimeSteps()
    simple.Render(view)
    view.ResetCamera(True)
    return view


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("result", type=Path, help="a result folder")
    parser.add_argument("--field", help="the nodal field to show (default: v, or the first)")
    parser.add_argument("--state", type=Path, help="write this ParaView state file")
    parser.add_argument("--frames", type=Path, help="write numbered pictures, or an .ogv film")
    parser.add_argument("--conductor", action="store_true", help="a real shock, in heart and body")
    arguments = parser.parse_args()
    reader = open_fields(
        arguments.result, "conductor.xdmf" if arguments.conductor else "fields.xdmf"
    )
    found = describe(reader)
    if not (arguments.state or arguments.frames):
        print(json.dumps(found))
        return
    fields = found["node_fields"]
    name = arguments.field or next(
        name for name in ("v", "a", "phi_e_mv", *fields) if name in fields
    )
    if name not in fields:
        raise SystemExit(f"error: no nodal field {name}; there are {', '.join(fields)}")
    view = show(reader, fields, name, timed=bool(found["times"]))
    if arguments.state:
        simple.SaveState(str(arguments.state))
    if arguments.frames:
        save = simple.SaveAnimation if found["times"] else simple.SaveScreenshot
        save(str(arguments.frames), view)


if __name__ == "__main__":
    main()
