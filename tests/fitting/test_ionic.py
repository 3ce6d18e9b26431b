import numpy as np
import pytest

import defib
from defib import CellModel, FitProblem, InputError, Restitution, Trace
from defib.fitting.cell import CellStimulus
from defib.fitting.restitution import restitution

LUO_RUDY = CellModel.named("luo-rudy-1991")
TRUE = {"g_si": 0.06, "g_K": 0.4}
pytestmark = pytest.mark.filterwarnings("ignore:the data do not determine")


def recorded(cell, values, length, rate):
    """Two beats after one to settle, sampled off the stimuli's grid."""
    paced = cell.pace(length, 3, values)
    times = length - 50.13 + np.arange(0, 2 * length, 1000 / rate)
    return np.interp(times, paced.time, paced.potential)


def quick(*arguments, **settings):
    """The fitted values, without the analysis that `solve` adds."""
    cost = FitProblem(*arguments, **settings).cost
    found = cost.values(cost.minimize("least_squares", options={"polish": False}).point)
    return {name: found[name] for name in cost.names}


def test_five_conductances_of_ten_tusschers_cell_are_recovered():
    cell = CellModel.named("ten-tusscher-2006")
    true = {"g_Na": 11.0, "g_CaL": 5.2e-5, "g_to": 0.2, "g_Kr": 0.21, "g_Ks": 0.28}
    beats = [recorded(cell, true, length, 10_000) for length in (1000, 450)]
    traces = [Trace(x / 1000, rate=10_000, potential_unit="V") for x in beats]
    assert quick(cell, traces, settling_beats=1) == pytest.approx(true, rel=0.002)


def test_an_inverted_uncalibrated_trace_with_few_samples_will_do():
    traces = [Trace(900 - 3 * recorded(LUO_RUDY, TRUE, x, 1000), rate=1000) for x in (800, 400)]
    found = quick(LUO_RUDY, traces, {"g_si": {}, "g_K": (0.1, 1)}, settling_beats=1)
    assert found == pytest.approx(TRUE, rel=0.01)


@pytest.mark.parametrize("name", ["luo-rudy-1991", "mitchell-schaeffer"])
def test_a_dynamic_curve_has_the_durations_of_plain_pacing(name):
    cell, pulse = CellModel.named(name), {"duration": 1.0}
    pulse["amplitude"] = 0.6 * (cell.peak - cell.rest[0])
    lengths = [900, 500]
    train = defib.PulseTrain(pulse["amplitude"])
    durations = [cell.pace(x, 30, stimulus=train).apd90[-1] for x in lengths]
    free = {"g_K": {}} if name[0] == "l" else {"tau_in": 0.3, "tau_out": 6, "gate_width": 0.02}
    cost = FitProblem(
        cell, Restitution(durations, cycle_lengths=lengths), free, stimulus=pulse
    ).cost
    assert cost.misfit.durations(cost.values(cost.start)) == pytest.approx(durations, abs=1.0)


def test_alternating_beats_are_matched_long_with_long():
    cell, pulse = CellModel.named("mitchell-schaeffer"), {"duration": 1.0, "amplitude": 0.4}
    short, long = np.sort(cell.pace(280, 20, stimulus=defib.PulseTrain(0.4)).apd90[-2:])
    data = Restitution([short, long], cycle_lengths=[280, 280])
    misfit = FitProblem(cell, data, {"tau_in": 0.3, "tau_out": 6}, stimulus=pulse).cost.misfit
    assert long > short + 20
    assert misfit.durations(cell.values()) == pytest.approx([short, long], abs=2.0)


def test_early_beats_by_interval_and_by_coupling_agree():
    def durations(**rate):
        data = Restitution([300.0] * 3, basic_cycle_length=800, beats=3, **rate)
        return FitProblem(LUO_RUDY, data, {"g_K": {}}).cost.misfit.durations({})

    intervals, basic = np.array([40.0, 120, 400]), LUO_RUDY.pace(800, 3).apd90[-1]
    found = durations(intervals=intervals)
    assert found == pytest.approx(durations(cycle_lengths=basic + intervals), abs=0.3)
    assert found[0] < found[1] < found[2]
    assert durations(cycle_lengths=[800, 800, 100])[[0, 2]] == pytest.approx(
        [LUO_RUDY.pace(800, 4).apd90[-1], 0], abs=0.5
    )


def test_a_model_file_is_fitted_to_a_restitution_file(shared_data, tmp_path):
    lengths = np.array([1000.0, 600, 400, 300])
    data = Restitution([100.0] * 4, cycle_lengths=lengths, beats=4)
    durations = FitProblem(LUO_RUDY, data, {"g_K": {}}).cost.misfit.durations(TRUE)
    rows = "".join(f"{x / 1000};{y}\n" for x, y in zip(lengths, durations, strict=True))
    (tmp_path / "curve.csv").write_text("BCL (s);APD90\n" + rows)
    problem = {
        "model_file": shared_data / "cellml/luo_rudy_1991.cellml",
        "cell": {"potential": "V"},
        "restitution": {"file": tmp_path / "curve.csv", "beats": 4},
        "parameters": {"P_si": {}, "g_Kmax": {}},
        "scouts": 0,
    }
    result = defib.fit({"fit": problem}, out=tmp_path / "out")
    assert result.summary["parameters"] == pytest.approx({"P_si": 0.06, "g_Kmax": 0.4}, rel=0.005)
    table = np.genfromtxt(result.folder / "restitution.csv", delimiter=",", names=True)
    assert np.interp(600, table["cycle_length_ms"][::-1], table["duration_ms"][::-1]) == (
        pytest.approx(durations[1], rel=0.02)
    )
    assert (result.folder / "fit.png").exists()


def test_a_cell_whose_rest_has_moved_up_still_has_a_restitution_curve():
    table = restitution(LUO_RUDY, {"K_o": 11.0}, [2000], CellStimulus(amplitude=25.0))
    expected = LUO_RUDY.pace(2000, 8, {"K_o": 11.0}, defib.PulseTrain(25.0, 2.0)).apd90[-1]
    assert (table["response"], table["duration_ms"]) == (["1:1"], [pytest.approx(expected, abs=1)])


def test_only_the_named_constants_of_an_ionic_model_are_fitted():
    data = Restitution([300, 290, 280, 270, 260], cycle_lengths=[900, 800, 700, 600, 500])
    assert FitProblem(LUO_RUDY, data, {"K_o": {}, "g_K": 0.3}).cost.names == ["K_o"]
    assert FitProblem(LUO_RUDY, data, {"g_K": 0.3}).cost.names == ["g_Na", "g_si", "g_K1", "g_Kp"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Restitution([0.3, 0.2], cycle_lengths=[1, 0.5]), "in seconds"),
        (lambda: Restitution([300, 200]), "either these or the intervals"),
        (lambda: Restitution([300, 200], intervals=[50]), "list of 2 numbers"),
        (lambda: Restitution([900, 500], cycle_lengths=[300, 250]), "outlasts its cycle"),
        (lambda: fit_of(LUO_RUDY, "V"), "would be 1...e.05 mV high"),
        (lambda: fit_of("aliev-panfilov", "mV"), "for an ionic model in mV"),
        (lambda: fit_of(LUO_RUDY, None, stimulus={"gate": 1}), "two variables"),
    ],
)
def test_faults_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


def fit_of(model, unit, **settings):
    trace = Trace(recorded(LUO_RUDY, {}, 800, 1000), rate=1000, potential_unit=unit)
    return FitProblem(model, trace, **settings)


def test_a_cell_that_still_drifts_gets_a_warning():
    cell = CellModel.named("ten-tusscher-2006")
    trace = Trace(recorded(cell, {}, 400, 2000), rate=2000, potential_unit="mV")

    def cautions(model):
        cost = FitProblem(model, trace, settling_beats=1).cost
        return " ".join(cost.misfit.cautions(cost.values(cost.start)))

    assert "has not settled" in cautions(cell)
    assert "has not settled" not in cautions(cell.steady(400))
