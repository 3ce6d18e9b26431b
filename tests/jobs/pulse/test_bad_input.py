"""Each mistake is refused with its place and its cause."""

import contextlib

import numpy as np
import pytest

import defib
from defib.jobs.problem_file import read_problem
from defib.jobs.pulse.pulse_file import read_pulse
from defib.jobs.pulse.schema import PulseSettings

OFF = [{"centre": [3, 3], "radius": 0.5}]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"design.alhpa": 1}, r"alhpa.*alpha"),
        ({"time.step": -0.25}, r"time\.step"),
        ({"time.step": 0.3}, r"no whole number of steps"),
        ({"time.step": 1e-9}, r"the limit is 10,000,000"),
        ({"electrodes.0.lower": 50}, r"electrodes\.0.*bounds cross: lower is 50 and upper 40"),
        ({"electrodes.0.upper": [[0, 1], [5, -50]]}, r"bounds cross at 5 ms"),
        ({"electrodes.0.lower": 0, "electrodes.0.balanced": True}, r"both signs"),
        ({"electrodes.0.discs": OFF}, r"electrodes\.0: covers no tissue.*\[0, 1\] × \[0, 1\] cm"),
        (
            {"electrodes.0.boxes": []},
            r"electrodes\.0\.boxes: is required.*discs or rods or regions",
        ),
        ({"electrodes.0.regions": [3]}, r"electrodes\.0: no region 3"),
        ({"design.bracket": [3, 90]}, r"design\.bracket: 90 ms is past time\.end"),
        ({"tissue.model": "rogers-mculloch"}, r"tissue\.model.*rogers-mcculloch"),
        ({"tissue.parameters.eta": 1}, r"tissue\.parameters\.eta: .*did you mean"),
        ({"tissue.parameters.v_th": 0}, r"'v_th' must be positive"),
        ({"tissue.conductivity.normal": 1e-3}, r"needs sheet directions"),
        ({"protocol.stimuli.0.start": 70}, r"starts at 70 ms"),
        ({"protocol.stimuli.0.period": 5}, r"period needs count"),
        ({"scenarios": [{"shift": -60}]}, r"scenarios\.0\.shift"),
        ({"scenarios": [{"parameters": {"k": 1}}]}, r"scenarios\.0: .*no parameter 'k'"),
        ({"scan": {"quantity": "sigma", "values": [1]}}, r"quantity must be one of"),
        ({"scan": {"quantity": "tissue.parameters.eta0", "values": [1]}}, r"must be one of"),
        ({"scan": {"quantity": "shift", "values": [0, 1e9]}}, r"scan: takes 4e\+09 steps"),
        ({"scenarios": [{"conductivity": {"normal": 1}}]}, r"scenarios\.0: .*sheet directions"),
        ({"sweep": {"key": "design.alhpa", "values": [1]}}, r"alhpa.*alpha.*from \[sweep\]"),
        ({"solver.memory_gb": 1e-4}, r"solver\.memory_gb: .*need at least"),
        ({"mesh.slab.cells": [10**5, 10**5]}, r"would need about 6,800 GB"),
        ({"protocol.state": "absent.npz"}, r"protocol\.state: .*absent\.npz"),
    ],
)
def test_check_names_the_cause(spiral, overrides, message):
    with pytest.raises(defib.InputError, match=r"spiral\.toml: .*" + message):
        defib.check(spiral, overrides=overrides)


def test_an_s2_that_starts_no_reentry(spiral, tmp_path):
    with pytest.raises(defib.InputError, match=r"starts no re-entry.*S2"):
        defib.design(spiral, out=tmp_path, overrides={"protocol.stimuli.0.start": 5})


def test_an_electrode_that_only_touches_the_mesh(spiral, tmp_path):
    touching = {"electrodes.0.boxes": [{"lower": [1, 0], "upper": [2, 1]}]}
    with pytest.raises(defib.InputError, match=r"electrodes\.0: covers no tissue"):
        defib.design(spiral, out=tmp_path, overrides=touching)


@pytest.mark.filterwarnings("ignore::defib.DefibWarning")
def test_a_diverging_newton_step(spiral, tmp_path):
    with pytest.raises(defib.SolverError, match=r"protocol\.step: Newton's method.*diverged"):
        defib.design(spiral, out=tmp_path, overrides={"protocol.step": 5})


def test_bad_petsc_options(spiral, tmp_path):
    solver = {"path": "petsc", "petsc": {"pc_type": "no_such"}}
    with pytest.raises(defib.InputError, match=r"solver\.petsc: .*no_such"):
        defib.simulate(spiral, out=tmp_path, overrides={"solver": solver})


def test_a_coarse_mesh_gets_a_warning(spiral):
    with pytest.warns(
        defib.DefibWarning, match=r"cannot resolve the wave front.*mesh\.refine = 3, "
    ):
        defib.check(spiral, overrides={"mesh.slab.cells": [4, 4], "mesh.refine": 1})


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,1,5\n0.5,2,5", r"line 3: starts at 0\.5 ms, before the end of another row"),
        ("-1,1,5", r"line 2: .*before the shock"),
        ("1,1,5", r"line 2: .*not after its start"),
        ("0,99,5", r"line 2: .*past time\.end"),
        ("0,1,5\n1,2,x\n2,3,1", r"line 3"),
    ],
)
def test_bad_pulse_files(tmp_path, rows, message):
    (tmp_path / "p.csv").write_text(f"start_ms,end_ms,u1\n{rows}\n")
    with pytest.raises(defib.InputError, match=message):
        read_pulse(tmp_path / "p.csv", 1, 10.0)


def test_pulse_files_may_have_gaps_seconds_and_any_order(tmp_path):
    (tmp_path / "p.csv").write_text("u2;End (s);Start (s);u1\n4;0,003;0,002;3\n2;0,001;0;1\n")
    pulse = read_pulse(tmp_path / "p.csv", 2, 10.0)
    np.testing.assert_allclose(pulse.averaged(1.0), [[1, 2], [0, 0], [3, 4]])
    with pytest.raises(defib.InputError, match="2 columns of currents"):
        read_pulse(tmp_path / "p.csv", 1, 10.0)


def leaves(value, key=""):
    items = value.items() if isinstance(value, dict) else enumerate(value)
    for name, item in items:
        yield f"{key}{name}"
        if isinstance(item, dict | list | tuple):
            yield from leaves(item, f"{key}{name}.")


@pytest.mark.filterwarnings("ignore::defib.DefibWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_value_of_any_key_gives_sizes_or_a_clear_error(spiral):
    keys = list(leaves(read_problem(spiral, PulseSettings).model_dump()))
    odd = [0, -1, 1e-300, 1e300, 10**30, np.inf, np.nan, "", "x", True, [], [0], [[1, 2]], {}, None]
    rng, refused = np.random.default_rng(0), 0
    for key in keys:
        for choice in rng.choice(len(odd), 6, replace=False):
            try:
                assert defib.check(spiral, overrides={key: odd[choice]})["nodes"] > 0
            except defib.InputError:
                refused += 1
    assert 3 * len(keys) < refused < 6 * len(keys)


def test_a_damaged_pulse_file_gives_a_pulse_or_a_clear_error(tmp_path):
    whole, rng = b"start_ms,end_ms,u1\n0,0.5,10\n0.5,1,-2.5e1\n2,3,4\n", np.random.default_rng(0)
    for _ in range(300):
        damaged = bytearray(whole)
        for place in rng.integers(len(whole), size=rng.integers(1, 4)):
            damaged[place] = rng.choice(list(b",;.-e9 \n\0x"))
        (tmp_path / "p.csv").write_bytes(damaged[: rng.integers(1, 4 * len(whole))])
        with contextlib.suppress(defib.InputError):
            pulse = read_pulse(tmp_path / "p.csv", 1, 10.0)
            assert np.all(np.diff(pulse.edges) > 0)
            assert np.isfinite(pulse.averaged(0.25)).all()


@pytest.mark.parametrize(
    ("current", "parameters", "rest", "message"),
    [
        ("v * abs(v)", {}, (0, 0), r"current uses Abs; use arithmetic"),
        ("None", {}, (0, 0), r"current must return one value"),
        ("v / w", {}, (0, 0), r"not finite from rest to peak"),
        ("v", {"k": 8.0}, (0, 0), r"line 2: 'k' must be a defib\.Parameter"),
        ("v", {}, 0.0, r"line 2: rest must be a pair"),
        ("v", {}, (1, 0), r"line 2: peak must lie above"),
    ],
)
def test_mistakes_in_a_model_file(spiral, tmp_path, current, parameters, rest, message):
    arguments = f"'m', lambda v, w, p: {current}, lambda v, w, p: w - v, {parameters}, {rest}, 1.0"
    (tmp_path / "m.py").write_text(f"import defib\nM = defib.CellModel({arguments})\n")
    tissue = {"model_file": tmp_path / "m.py", "conductivity": {"along": 1e-3}}
    with pytest.raises(defib.InputError, match=message):
        defib.check(spiral, overrides={"tissue": tissue})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ksp_max_it": 1}, r"linear solver .* reason DIVERGED_ITS .*ksp_max_it .*solver\.petsc"),
        ({"ksp_atol": 1.0}, r"solver\.petsc's tolerance is too loose"),
    ],
)
def test_a_failed_linear_solve_gives_its_own_cause(spiral, tmp_path, options, message):
    with pytest.raises(defib.SolverError, match=message):
        defib.simulate(
            spiral, out=tmp_path, overrides={"solver": {"path": "petsc", "petsc": options}}
        )
