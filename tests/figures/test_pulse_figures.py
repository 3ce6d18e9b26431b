import json
from contextlib import contextmanager

import numpy as np
import pytest
from matplotlib.figure import Figure

import defib
from defib.figures import pulse, style
from defib.figures.content import FolderReport
from defib.figures.xdmf import write_fields
from defib.geometry.slab import slab

PULSE = "start_ms,end_ms,u1\n0,1,100\n1,3,-40\n"


@pytest.fixture
def drawn(monkeypatch):
    """The figures by name, kept as objects in place of being saved."""
    figures = {}

    @contextmanager
    def keep(path, *size):
        yield figures.setdefault(path.stem, Figure(layout="constrained"))

    monkeypatch.setattr(style, "figure", keep)
    return figures


def draw(folder):
    return pulse.draw(FolderReport(folder))


def write_result(folder, job, tables, **summary):
    (folder / "summary.json").write_text(json.dumps({"format_version": 1, "job": job, **summary}))
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text)
    return folder


def labelled(axis):
    return {line.get_label(): line.get_xydata().tolist() for line in axis.lines}


def test_a_design_shows_its_bounds_and_each_solve(tmp_path, drawn):
    tables = {
        "pulse": PULSE,
        "bounds": "start_ms,end_ms,lower1,upper1\n0,3,-inf,100\n",
        "durations": "step_ms,duration_ms,objective,slope\n0.16,4,9,\n0.04,3,8,0\n",
        "history": "solve,step_ms,duration_ms,iteration,objective,residual\n"
        "0,0.16,4,0,900,5\n0,0.16,4,1,9,0.1\n1,0.04,3,0,8,0\n",
    }
    draw(write_result(tmp_path, "design", tables, duration_ms=3, objective=8))
    _, pulse, bound = drawn["pulse"].axes[0].patches
    assert pulse.get_data().values.tolist() == [100, -40]
    assert bound.get_data().values.tolist() == [100]
    assert labelled(drawn["duration"].axes[0])["time step 0.16 ms"] == [[4, 9]]
    assert labelled(drawn["convergence"].axes[1])["time step 0.16 ms"] == [[0, 5], [1, 0.1]]


def test_a_scan_is_sorted_and_marked_by_outcome(tmp_path, drawn):
    scan = "value,outcome,defibrillated,final_norm,dies_unshocked\n"
    scan += "2,dies,1,0.5,1\n1,dies,1,0.1,0\n3,persists,0,70,0\n4,diverged,0,,0\n"
    captions = draw(write_result(tmp_path, "scan", {"scan": scan}, quantity="$x", nominal=1))
    assert "2 of 4" in captions["scan.png"]
    lines = labelled(drawn["scan"].axes[0])
    assert (lines["dies"], lines["dies with no shock"]) == ([[1, 0.1], [2, 0.5]], [[2, 0.5]])


def test_a_sweep_may_have_an_infinite_value_and_a_failed_run(tmp_path, drawn):
    sweep = "value,duration_ms,energy,defibrillated,pulse_file\ninf,3,13200,1,a.csv\n5,,,0,\n"
    draw(write_result(tmp_path, "sweep", {"sweep": sweep, "a": PULSE}, key="bound"))
    costs, pulses = drawn["trade-off"].axes
    assert labelled(costs)["∞"] == [[3, 13200]] and len(pulses.patches) == 1


def test_a_baseline_says_where_nothing_was_found(tmp_path, drawn):
    rows = "waveform,found,energy,within_bounds,pulse_file\nsquare,1,5e4,0,a.csv\ndecay,0,,,\n"
    tables = {"baseline": rows, "a": PULSE, "pulse": PULSE}
    draw(write_result(tmp_path, "baseline", tables, pulse_energy=13200))
    notes = [text.get_text() for text in drawn["baseline"].axes[0].texts]
    assert notes == ["50 000 *", "none found", "13 200"]


def test_a_derivative_check_has_a_second_order_guide_below_the_errors(tmp_path, drawn):
    rows = "".join(f"{h},{h**2 + 1e-16 / h},{h}\n" for h in 10.0 ** -np.arange(12))
    table = "epsilon,gradient_relative,hessian_relative\n" + rows
    draw(write_result(tmp_path, "verify", {"derivatives": table}))
    steps, guide = np.transpose(labelled(drawn["derivatives"].axes[0])["$∝ ε^2$"])
    np.testing.assert_allclose(guide, steps**2 / 5, rtol=1e-6)


@pytest.mark.parametrize("cells", [(5, 2), (5, 2, 1)])
def test_snapshots_follow_the_pulse_and_activity_is_by_volume(tmp_path, drawn, cells):
    mesh = slab((5.0, 2.0, 1.0)[: len(cells)], cells)
    x, times = mesh.points[:, 0], np.arange(21.0)
    wave = np.tile(100.0 * (x < 2.5), (len(times), 1))
    series = {"v": wave * (times < 5)[:, None], "v_unshocked": wave}
    maps = {"electrode_1": x > 3, "activation_ms": x, "apd_ms": x * np.nan}
    write_fields(tmp_path / "fields.xdmf", mesh, maps, times=times, node_series=series)
    potential = {"rest": 0, "peak": 100, "unit": "mV"}
    draw(write_result(tmp_path, "design", {}, duration_ms=4, final_time_ms=10, potential=potential))
    axes = drawn["snapshots"].axes
    labels = {text for axis in axes for text in (axis.get_title(), axis.get_ylabel())}
    assert {"0 ms", "2 ms", "4 ms", "7 ms", "10 ms", "20 ms", "shock", "no shock"} <= labels
    lines = labelled(drawn["activity"].axes[0])
    assert (lines["shock"][-1], lines["no shock"][-1]) == ([20, 0], [20, pytest.approx(50)])
    assert drawn["maps"].axes[-1].get_ylabel() == "activation time (ms)"


def test_the_report_holds_its_pictures_and_names_what_a_table_lacks(tmp_path):
    page = defib.report(write_result(tmp_path, "simulate", {"pulse": PULSE}))
    assert page.read_text().count('src="data:image/png;base64,iVBOR') == 1
    with pytest.raises(defib.InputError, match="lack 'start_ms'"):
        defib.report(write_result(tmp_path, "simulate", {"pulse": "end_ms,u1\n1,2\n"}))
