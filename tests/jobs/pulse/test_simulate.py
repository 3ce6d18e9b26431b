"""Simulations on users' meshes, in users' units, with users' models."""

import meshio
import numpy as np
import pytest
import tomli_w

import defib
from defib.figures.xdmf import read_fields
from defib.geometry.slab import slab

pytestmark = pytest.mark.usefixtures("no_figures")


def run(folder, problem):
    folder.mkdir()
    (folder / "beat.toml").write_text(tomli_w.dumps(problem))
    result = defib.simulate(folder / "beat.toml", out=folder / "out")
    return read_fields(result.folder / "fields.xdmf"), np.load(result.folder / "state.npz")


def beat(scale=1.0, unit="mm", **tables):
    disc = {"centre": [0.0, 0.0, 0.0], "radius": 1.5 * scale}
    stimulus = {"discs": [disc], "amplitude": 0.4, "duration": 2.0}
    return {
        "mesh": {
            "unit": unit,
            "slab": {"size": [8 * scale, 3 * scale, scale], "cells": [24, 9, 3]},
        },
        "tissue": {
            "model": "mitchell-schaeffer",
            "conductivity": {"along": 0.2 * scale**2, "across": 0.1 * scale**2},
            "parameters": {"tau_close": 10.0, "tau_open": 10.0},
        },
        "protocol": {"step": 0.25, "duration": 60.0, "stimuli": [stimulus]},
    } | tables


@pytest.mark.filterwarnings("ignore:the mesh cannot resolve")
def test_units_and_file_formats_do_not_change_the_answer(tmp_path):
    mesh, maps = slab((8, 3, 1), (24, 9, 3), "tetrahedron"), []
    for unit, scale, name in (("mm", 1, "a.vtu"), ("cm", 0.1, "b.xdmf"), ("µm", 1000, "c.vtu")):
        meshio.write_points_cells(tmp_path / name, mesh.points * scale, {"tetra": mesh.cells})
        table = {"unit": unit, "file": str(tmp_path / name), "fibres": {"direction": [1, 0, 0]}}
        fields, _ = run(tmp_path / unit, beat(scale, mesh=table))
        maps.append([fields.node_fields[name] for name in ("activation_ms", "apd_ms")])
    assert np.isfinite(maps[0]).all()
    np.testing.assert_allclose(maps[1], maps[0], rtol=1e-7)
    np.testing.assert_allclose(maps[2], maps[0], rtol=1e-7)


def test_a_saved_state_continues_a_run(tmp_path):
    whole, first, second = beat(), beat(), beat()
    whole["protocol"]["stimuli"][0] |= {"period": 45.0, "count": 2}
    first["protocol"]["duration"] = 30.0
    second["protocol"] |= {"duration": 30.0, "state": str(tmp_path / "first/out")}
    second["protocol"]["stimuli"][0]["start"] = 15.0
    ends = [
        run(tmp_path / n, p)[1]["v"]
        for n, p in zip(("whole", "first", "second"), (whole, first, second), strict=True)
    ]
    assert ends[0].max() > 0.5
    np.testing.assert_allclose(ends[2], ends[0], atol=1e-7)
    second["mesh"]["slab"]["size"][0] = 7.0
    with pytest.raises(defib.InputError, match="saved on a mesh with other nodes"):
        run(tmp_path / "other", second)


def test_patches_and_nodal_parameters(tmp_path):
    problem, x = beat(), slab((8, 3, 1), (24, 9, 3)).points[:, 0]
    np.savetxt(tmp_path / "close.txt", 10 + 3 * x)
    problem["tissue"]["parameters"]["tau_close"] = {"file": str(tmp_path / "close.txt")}
    scar = {"boxes": [{"lower": [5, 0], "upper": [9, 3]}], "conductivity": {"along": 0.0}}
    problem["tissue"]["patches"] = [scar | {"parameters": {"tau_in": 1e3}}]
    fields = run(tmp_path / "scar", problem)[0].node_fields
    assert np.isfinite(fields["activation_ms"][x < 4.5]).all()
    assert np.isnan(fields["activation_ms"][x > 5.5]).all()
    np.testing.assert_allclose(fields["parameter_tau_close"], 10 + 3 * x)
    np.testing.assert_allclose(fields["parameter_tau_in"][x > 5.1], 1e3)


MODEL = """
import defib
from defib.cells.functions import exp

MODEL = defib.CellModel(
    name="leak",
    current=lambda v, w, p: p.rate * (v + 80),
    recovery=lambda v, w, p: {recovery},
    parameters={{"rate": defib.Parameter(0.1, "1/ms", "leak")}},
    rest=(-80.0, 0.0),
    peak=20.0,
)
"""


def test_a_users_model_follows_its_exact_solution(tmp_path):
    everywhere = [{"lower": [0, 0], "upper": [8, 3]}]
    problem = beat(
        tissue={"model_file": str(tmp_path / "leak.py"), "conductivity": {"along": 1.0}},
        protocol={
            "step": 0.02,
            "duration": 2.0,
            "initial": [{"boxes": everywhere, "potential": 20}],
        },
    )
    (tmp_path / "leak.py").write_text(MODEL.format(recovery="-exp(-w)"))
    state = run(tmp_path / "good", problem)[1]
    np.testing.assert_allclose(state["v"], -80 + 100 * np.exp(-0.2), atol=1e-4)
    np.testing.assert_allclose(state["w"], np.log(3), atol=1e-4)
    (tmp_path / "leak.py").write_text(MODEL.format(recovery="w if v > 0 else 0"))
    with pytest.raises(defib.InputError, match=r"leak\.py, line 8: TypeError.*arithmetic"):
        run(tmp_path / "bad", problem)


@pytest.mark.filterwarnings("ignore::defib.DefibWarning")
def test_a_wave_crosses_a_curved_surface_at_its_speed(tmp_path):
    sheet = slab((6.0, 1.0), (90, 6), "triangle")
    x, y = sheet.points.T
    rolled = np.column_stack([y, 2 * np.sin(x / 2), 2 * np.cos(x / 2)])
    times = []
    for name, points in (("flat", np.column_stack([y, x, 0 * x])), ("rolled", rolled)):
        meshio.write_points_cells(tmp_path / f"{name}.vtu", points, {"triangle": sheet.cells})
        np.savez(tmp_path / "start.npz", v=1.0 * (x < 0.8), w=1 + 0 * x)
        problem = beat(mesh={"unit": "mm", "file": str(tmp_path / f"{name}.vtu")})
        problem["tissue"]["conductivity"] = {"along": 0.1}
        problem["protocol"] = {"step": 0.25, "duration": 25.0, "state": str(tmp_path / "start.npz")}
        times.append(run(tmp_path / name, problem)[0].node_fields["activation_ms"][x > 1])
    np.testing.assert_allclose(times[1], times[0], rtol=1e-3, equal_nan=False)
