"""The bidomain from problem files: the shipped bath, a user's torso, and what can go wrong."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import defib
from defib.control import baseline, trials
from defib.jobs.pulse.problem import open_problem
from defib.simulation.verdict import judge

BATH = Path(__file__).parents[2] / "problems" / "bath.toml"
SMALL = {"mesh.slab.cells": [32, 16], "bidomain.body.layers": 4}
quiet = pytest.mark.filterwarnings("ignore:.*cannot resolve")


def test_bath_gives_the_reference_values():
    """From a solver that shares no code with defib: ‖v‖² at the pulse's end, at 20 and at 64 ms."""
    with open_problem(BATH, {}) as problem:
        simulation = problem.simulation
        for steps, milliamps, count, squares in (
            (1600, -8, 120, [4957.8, 4569.5, 0]),
            (400, -4, 30, [4157.8, 4648.1, 4614.8]),
            (400, -6, 20, [4603.6, 4536.7, 0.002]),
        ):
            shock, seen = simulation.with_steps(steps, 1e-6).shock(simulation.onsets()[0]), {}
            pulse = np.full((count, 1), float(milliamps))
            verdict = judge(shock, pulse, 0.1, watch=lambda m, f, s=seen: s.update({m: f[0]}))
            found = [shock.squared_norm(seen[m]) for m in (count, steps * 5 // 16, steps)]
            assert found == pytest.approx(squares, rel=3e-3, abs=5e-4)
            assert verdict.defibrillated == (squares[2] < 1)
            if milliamps == -8:
                v, outside = (
                    shock.stepper.operators.to_user(seen[120]),
                    simulation.extracellular(simulation.heart),
                )
                assert (v.min(), v.max()) == pytest.approx((-52.1, 89.1), rel=3e-3)
                assert outside.terminals(v, pulse[0])[1] == pytest.approx([-0.406], rel=3e-3)
                assert outside.resistances.item() == pytest.approx(45.63, rel=1e-4)


def box(x0, y0, x1, y1):
    return [{"lower": [x0, y0], "upper": [x1, y1]}]


def metal(boxes, **keys):
    return {"boxes": boxes, "drive": "current", **keys}


LEFT = box(0, 0.3, 0.2, 0.5)


@quiet
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bidomain.ground": None}, r"electrodes.0: .* no ground; give bidomain.ground"),
        (
            {"electrodes": [metal(box(5, 5, 6, 6))]},
            r"electrodes.0: touches nothing.* \[-0.25, 2.25",
        ),
        ({"electrodes": [metal(box(5, 5, 6, 6), metal=False)]}, "electrodes.0: touches nothing"),
        ({"bidomain.ground": {"boxes": box(5, 5, 6, 6)}}, "bidomain.ground: touches nothing"),
        ({"electrodes": [metal(box(-1, 0, 0, 0.5))]}, "shorted: its metal touches the ground"),
        (
            {"electrodes": [metal(LEFT), metal(box(0.1, 0.3, 0.4, 0.5))]},
            "electrodes.1: is shorted: its metal touches electrodes.0 at",
        ),
        ({"electrodes": [metal(LEFT, against={"boxes": LEFT})]}, "shorted: it is the same metal"),
        ({"electrodes": [metal(LEFT, drive="voltage")] * 2}, "electrodes.1: is shorted: other"),
        ({"electrodes.0.drive": "voltage"}, "only metal can be held at a voltage"),
        ({"bidomain.thickness": None}, "bidomain: a sheet needs a thickness, in cm"),
        ({"bidomain.extracellular.across": 0}, "extracellular must be positive"),
        ({"bidomain.body.conductivity": {"blood": 0.7}}, "body.conductivity: .* no region 'blood'"),
        ({"bidomain.body": {"conductivity": 0.6}}, "bidomain.body: give file or margin"),
        ({"tissue.conductivity": {"along": 0.1}}, r"leave it out, as \[bidomain\] has its own"),
        (
            {"bidomain": None, "tissue.conductivity": {"along": 3e-3}},
            r"electrodes.0.drive: a real electrode needs the bidomain; see \[bidomain\]",
        ),
    ],
)
def test_faults_are_named(changes, message):
    with pytest.raises(defib.InputError, match=message):
        defib.check(BATH, SMALL | changes)


@quiet
@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("intracellular.along", 2.4, "bidomain.intracellular: 2.4 S/m .* mS/cm, multiply by 0.1"),
        ("extracellular.along", 0.0024, "S/cm, multiply by 100"),
        ("body.conductivity", 600, "bidomain.body.conductivity: 600 S/m .* mS/m"),
    ],
)
def test_a_conductivity_in_the_wrong_unit_is_named(key, value, message):
    with pytest.warns(defib.DefibWarning, match=message):
        defib.check(BATH, SMALL | {f"bidomain.{key}": value})


@quiet
def test_a_body_must_meet_the_heart():
    heart = defib.slab((2.0, 0.8), (32, 16), unit="cm")
    bath = defib.Body.around(heart, 0.2, 0.6).mesh
    finer = defib.Body.around(heart.refined(), 0.2, 0.6).mesh
    far = bath.select(lambda x: (x[0] < 0) | (x[0] > 2.1))
    for mesh, message in (
        (replace(bath, unit="mm"), r"does not meet the heart.* the body \[-0.02, 0.22\]"),
        (finer, "does not meet the heart: they share no face"),
        (far, "cells that do not meet the heart or the rest"),
        (defib.slab((1, 1), (2, 2), "triangle", "cm"), "must have the heart's: quadrilateral"),
    ):
        with pytest.raises(defib.InputError, match=f"bidomain.body: .*{message}"):
            defib.check(BATH, SMALL | {"bidomain.body": {"file": mesh, "conductivity": 0.6}})


@quiet
def test_one_tagged_mesh_gives_heart_body_and_electrodes(tmp_path):
    """The shipped geometry as a user's file, in other units and with its nodes shuffled."""
    whole = defib.slab((25.0, 12.0), (20, 12))
    order = np.random.default_rng(0).permutation(len(whole.points))
    points, cells = whole.points[order] - (2.5, 2), np.argsort(order)[whole.cells]
    tags = 2 - (np.abs(points[cells].mean(axis=1) - (10, 4)) < (10, 4)).all(axis=1)
    defib.Mesh(points, cells, tags=tags, fibres=(1, 0)).to_pyvista().save(tmp_path / "all.vtu")
    short = {"protocol": {"duration": 0}, "time": {"step": 0.2, "end": 2}}
    short |= {"time.confirm": 1, "design": None}
    own = {"mesh": {"file": str(tmp_path / "all.vtu"), "unit": "mm", "regions": [1], "refine": 1}}
    own |= {"bidomain.body": {"conductivity": {"2": 0.6}}, "bidomain.thickness": 10}
    own |= {"electrodes.0.boxes": box(0, 3, 2.5, 5.5) + box(17.5, 3, 20, 5.5)}
    (tmp_path / "pulse.csv").write_text("start_ms,end_ms,u1 (A)\n0,1,-0.008\n")
    result = defib.simulate(
        BATH, pulse=tmp_path / "pulse.csv", out=tmp_path / "out", overrides=short | own
    )
    with open_problem(BATH, short | SMALL) as problem:
        expected = problem.simulation.run(defib.Pulse([0, 1], [-8])).summary
    for key in ("resistance_ohm", "energy_j", "peak_volts", "charge_uc"):
        assert result.summary[key] == pytest.approx(expected[key], rel=1e-6)
    assert {"electrodes.csv", "conductor.xdmf"} <= {file.name for file in result.folder.iterdir()}
    with pytest.raises(defib.InputError, match="conductivity has no value for the regions 2"):
        defib.check(BATH, short | own | {"bidomain.body.conductivity": {"1": 0.6}})


@quiet
@pytest.mark.parametrize("drive", ["current", "voltage"])
def test_a_baseline_discharges_a_capacitor_and_counts_joules(drive, monkeypatch):
    """A stand-in for the tissue's answer: a shock works if its leading edge is strong enough."""
    monkeypatch.setattr(trials, "_ends", lambda shock, pulse, *_: abs(pulse[0, 0]) >= 2)
    monkeypatch.setattr(baseline, "require_reentry", lambda *_: None)
    changes = SMALL | {"electrodes": [metal(LEFT, drive=drive, limit=9)], "protocol": {}}
    with open_problem(BATH, changes | {"solver.workers": 1, "time.end": 16}) as problem:
        simulation = problem.simulation
    assert len(defib.Baseline().waveforms_for(simulation)) == 8
    chosen = defib.Baseline(waveforms=["capacitor biphasic"], capacitance=(40, 80, 900))
    with pytest.warns(defib.DefibWarning, match="900 µF is left out"):
        found = chosen.solve(simulation)
    delivered = simulation.run(found.pulses["capacitor biphasic"]).summary
    (ohms,), volts = delivered["resistance_ohm"], delivered["peak_volts"]
    assert found.summary["amplitude"] == pytest.approx(2, rel=0.02)
    assert found.summary["duration_ms"] == pytest.approx(-2 * 0.04 * ohms * np.log(0.35), abs=0.04)
    assert found.summary["energy_j"] == pytest.approx(delivered["energy_j"], rel=0.05)
    assert found.summary["energy_j"] == pytest.approx(20e-6 * volts**2 * (1 - 0.35**4), rel=0.05)
    with pytest.raises(defib.InputError, match=r"baseline.capacitance: a capacitor needs"):
        defib.check(BATH, SMALL | {"electrodes": [{"boxes": LEFT}], "baseline.capacitance": 90})
