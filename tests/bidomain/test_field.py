"""Generated bodies, static fields and a device's waveforms."""

import math

import numpy as np
import pytest

import defib
from defib import Ball, Bidomain, Body, Box, Electrode, Heart, Rod
from defib.control.conventional import candidates, discharge
from defib.figures.stored import read_table
from defib.geometry.measures import cell_volumes
from defib.geometry.section import section
from defib.geometry.topology import area_vectors, boundary_faces


def test_a_generated_body_fills_its_box_and_shares_the_ventricles_faces():
    heart, coil = defib.biventricle(8.0), Rod([(-45, 0, -5), (-42, 0, -35)], 3.0)
    body = Body.around(heart, 30.0, {"body": 0.2, "blood": 0.7}, shapes=[coil], growth=0.4)
    whole = Heart(heart, "rogers-mcculloch", Bidomain(0.2, 0.3, body=body)).conductor.mesh
    sides = np.ptp(heart.points, axis=0) + 60
    assert cell_volumes(whole).sum() == pytest.approx(sides.prod(), rel=1e-4)
    free = np.linalg.norm(area_vectors(whole.points, boundary_faces(whole)[0]), axis=1).sum()
    assert free / np.linalg.norm(area_vectors(np.eye(3), np.array([[0, 1, 2]]))) * 3**0.5 / 2 == (
        pytest.approx(2 * sides @ np.roll(sides, 1), rel=1e-3)
    )
    blood = cell_volumes(body.mesh)[body.by_cell() == 0.7].sum()
    left_cavity = 2 / 3 * np.pi * 24 * 24 * 66
    assert 1.2 * left_cavity < blood < 2.2 * left_cavity
    assert (np.abs(coil.distance(body.mesh.points)) < 1e-6).sum() > 30


def test_two_balls_in_a_generated_body_have_their_resistance():
    heart, ends = defib.slab((4, 4, 4), (3, 3, 3), "tetrahedron"), [(-18, 2, 2), (22, 2, 2)]
    heart = defib.Mesh(heart.points + 0.2 * np.sin(heart.points[:, ::-1]), heart.cells)
    balls = [Ball(centre, 5.0) for centre in ends]
    body = Body.around(heart, 200.0, 0.5, shapes=balls, growth=0.4)
    heart = Heart(heart, "rogers-mcculloch", Bidomain(0.2, 0.3, body=body))
    found = defib.static_field(heart, Electrode(balls[0], drive="current", against=balls[1]))
    # Each ball is a point source to the other, to (radius / distance)⁴.
    ohms = 1e3 / (2 * np.pi * 0.5) * (1 / 5 - 1 / 40)
    assert 0.9 < found.summary["resistance_ohm"] / ohms < 1  # elements conduct too well


@pytest.mark.parametrize("cell_type", ["tetrahedron", "hexahedron"])
def test_a_section_has_the_area_and_values_of_its_plane(cell_type):
    mesh = defib.slab((2, 3, 4), (3, 2, 4), cell_type)
    cut = section(mesh, mesh.points @ [0.3, 0, 1] - 2)
    points = cut.at_points(mesh.points)
    assert points @ [0.3, 0, 1] == pytest.approx(2)
    a, b, c = points[cut.triangles].swapaxes(0, 1)
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == pytest.approx(6 * 1.09**0.5)


def plate(x):
    return {"boxes": [{"lower": [x, -9], "upper": [x, 9]}]}


def between_plates(**changes):
    """4 cm of muscle of 0.5 S/m, whose last quarter is scar of 0.3 S/m, and 2 cm of bath."""
    scar = {"boxes": [{"lower": [3, 0], "upper": [4, 1]}], "conductivity": {"along": 0}}
    bidomain = {"intracellular": {"along": 0.2}, "extracellular": {"along": 0.3}, "thickness": 1}
    return {
        "mesh": {"unit": "cm", "slab": {"size": [4, 1], "cells": [8, 2]}},
        "tissue": {"model": "rogers-mcculloch", "patches": [scar]},
        "bidomain": bidomain | {"body": {"margin": [1, 0], "conductivity": 1}, "ground": plate(5)},
        "electrodes": [plate(-1) | {"drive": "voltage"}],
    } | changes


def test_the_field_between_plates(tmp_path):
    result = defib.field(between_plates(field={"capacitance": 50}), out=tmp_path)
    amps, ohms = 500 * 0.5 * 1e-4, (0.03 / 0.5 + 0.01 / 0.3 + 0.02 / 1) / 1e-4
    expected = {"volts": amps * ohms, "resistance_ohm": ohms, "top_percent_v_per_cm": 5}
    expected |= {"energy_j": 25e-6 * (amps * ohms) ** 2, "power_w": amps**2 * ohms}
    assert {key: result.summary[key] for key in expected} == pytest.approx(expected)
    assert read_table(tmp_path / "exposure.csv")["field_v_per_cm"] == pytest.approx(5)
    assert {"conductor.png", "muscle.png", "exposure.png"} <= {f.name for f in tmp_path.iterdir()}


def test_the_field_of_coaxial_electrodes_is_rated_by_volume():
    """It falls as 1/r, so 95 % of a ring's area is within a known radius."""
    grid = defib.slab((2.0, 1.0), (40, 30), unit="cm")
    radius, angle = 1 + grid.points[:, 0], grid.points[:, 1]
    points = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    heart = Heart(
        defib.Mesh(points, grid.cells, unit="cm"),
        "rogers-mcculloch",
        Bidomain(0.2, 0.3, thickness=1),
    )
    inner = Electrode(radius == 1, drive="current", against=radius == 3)
    found = defib.static_field(heart, inner)
    assert found.volts == pytest.approx([5 * math.sqrt(1 + 0.95 * 8) * math.log(3)], rel=0.01)


def test_electrodes_are_rated_alone_and_faults_are_named():
    mesh = defib.slab((4.0, 1.0), (8, 2), unit="cm")
    heart = Heart(
        mesh, "rogers-mcculloch", Bidomain(0.2, 0.3, thickness=1, ground=Box((4, 0), (4, 1)))
    )
    far, near = (Electrode(Box((x, 0), (x, 1)), drive="voltage") for x in (0, 2))
    with pytest.warns(defib.DefibWarning, match="alone, electrode 2 leaves over 5% of the muscle"):
        summary = defib.static_field(heart, [far, near], values=[3, 1]).summary
    assert summary["electrode_volts"] == pytest.approx([30, 10])
    assert summary["alone"]["electrode 1"]["volts"] == pytest.approx(20)
    for electrodes, message in (
        ([far, near], "feels no field at any voltage"),
        ([Electrode(Box((0, 0), (1, 1)))], "electrodes.0.drive: only"),
        ([far, Electrode(near.area, drive="current")], "values: give the mA or volts"),
    ):
        with pytest.raises(defib.InputError, match=message):
            defib.static_field(heart, electrodes)


def test_a_field_needs_no_cells_and_no_protocol():
    problem = between_plates()
    del problem["tissue"]
    assert defib.check(problem)["conductor_nodes"] > defib.check(problem)["nodes"] == 27
    with pytest.raises(defib.InputError, match=r"field.values: give one for each of 1"):
        defib.field(problem | {"field": {"values": [1, 2]}})


def test_a_discharge_follows_its_capacitor_and_a_ramp_rises():
    shape = discharge("capacitor biphasic", 100.0, 50.0, 0.01, (1,), 0.65).shape[:, 0]
    assert len(shape) * 0.01 == pytest.approx(-2 * 5 * math.log(0.35), abs=0.01)
    assert shape[[0, len(shape) // 2, -1]] == pytest.approx([1, -0.35, -(0.35**2)], rel=3e-3)
    (ramp,) = candidates("ramp biphasic", [8.0], 0.01, [(-1,)], 0.65)
    assert ramp.shape[[0, 199, 399, 400, -1], 0] == pytest.approx([0, -0.5, -1, 0.5, 0.5], abs=2e-3)
