"""The tables and fields of a result folder."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.figures.xdmf import write_fields
from defib.geometry.segments import SEGMENT_NAMES
from defib.inference.problem import ForwardProblem
from defib.inference.scores import infarct_nodes
from defib.jobs.estimate.heart_setup import HeartSetup
from defib.jobs.folder import ResultFolder


def write_leads(folder: ResultFolder, stem: str, problem: ForwardProblem, signals: Floats) -> None:
    """STEM.csv, STEM-2.csv, … for the beats, in a form that can be read back as a recording."""
    for number, beat in enumerate(signals, 1):
        columns = dict(zip(problem.leads.names, beat, strict=True))
        name = f"{stem}.csv" if number == 1 else f"{stem}-{number}.csv"
        folder.write_csv(name, {"time_ms": problem.times, **columns})


def write_rows(folder: ResultFolder, name: str, rows: list[dict[str, Any]]) -> None:
    keys = dict.fromkeys(key for row in rows for key in row)
    if keys:
        folder.write_csv(name, {key: [row.get(key, "") for row in rows] for key in keys})


def write_map(
    folder: ResultFolder,
    setup: HeartSetup,
    excitability: Floats,
    truth: Floats | None,
    fields: Mapping[str, Floats],
    **series: Any,
) -> None:
    """excitability.csv, segments.csv and fields.xdmf."""
    mesh, volumes = setup.mesh, setup.heart.volumes
    maps = {"a": excitability, "infarct": infarct_nodes(excitability).astype(int)}
    if truth is not None:
        maps["a_true"] = truth
    nodes = np.arange(len(volumes)) if mesh.source_nodes is None else mesh.source_nodes
    folder.write_csv("excitability.csv", {"node": nodes, **maps})
    if truth is not None:
        maps["infarct_true"] = infarct_nodes(truth).astype(int)
    if (parts := setup.segments) is not None:
        present = np.unique(parts)
        sizes = np.bincount(parts, volumes)[present]
        means = {
            key: np.bincount(parts, volumes * map_)[present] / sizes for key, map_ in maps.items()
        }
        names = [SEGMENT_NAMES[number - 1] for number in present]
        folder.write_csv("segments.csv", {"segment": present, "name": names, **means})
        maps["segment"] = parts
    if folder.is_root:
        write_fields(folder.path / "fields.xdmf", mesh, {**maps, **fields}, **series)


def describe(setup: HeartSetup, problem: ForwardProblem) -> dict[str, Any]:
    """The summary's keys on what was modelled."""
    described: dict[str, Any] = {
        "nodes": len(setup.mesh.points),
        "leads": len(problem.leads.names),
        "beats": len(problem.beats),
        "signal_unit": problem.leads.unit,
    }
    if setup.anatomy is not None:
        right, _, up = setup.anatomy.axes.frame().round(6).tolist()
        described["axes"] = {"apex_to_base": up, "left_to_right": right}
    return described
