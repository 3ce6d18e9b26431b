"""Problem files against certified, published and known answers."""

import json
import re

import numpy as np
import pytest

from defib.fitting.polymerase import VALUES
from defib.fitting.scouting import search
from defib.fitting.uncertainty import assess
from defib.jobs.fit.reading import read_fit
from defib.jobs.shipped import PROBLEMS
from defib.optimize.cost import Budget
from defib.optimize.methods import METHODS

SATURATION = "def rates(t, y, p):\n    return [p.b2 * (p.b1 - y[0])]\n\ninitial = lambda p: [0]"
LOGISTIC = """import numpy as np
def rates(t, y, p):
    return p.b3 * y * (1 - y / p.b1)
def initial(p):
    return [p.b1 / (1 + np.exp(p.b2))]
"""
PINENE = """def rates(t, y, p):
    a, b, c, d, e = y
    exchange = p.k4 * c - p.k5 * e
    return [-(p.k1 + p.k2) * a, p.k1 * a, p.k2 * a - p.k3 * c - exchange, p.k3 * c, exchange]
def initial(p):
    return [100, 0, 0, 0, 0]
"""


def load_objective(problem, overrides=None):
    return read_fit(problem, overrides)[1].cost


def own_model(folder, source, states, parameters, experiment):
    (folder / "model.py").write_text(source)
    (folder / "fit.toml").write_text(
        f'[fit]\nmodel_file = "model.py"\nstates = {json.dumps(states)}\n'
    )
    overrides = {"fit.parameters": parameters, "fit.experiments": [experiment]}
    return load_objective(folder / "fit.toml", overrides)


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("name", ["Misra1a", "BoxBOD", "Rat42"])
def test_nist_certified_values(shared_data, tmp_path, name, start):
    source = LOGISTIC if name == "Rat42" else SATURATION
    path = shared_data / "fits" / "nist" / f"{name}.dat"
    rows = re.findall(r"^ +(b\d) = +(\S+) +(\S+) +(\S+) +(\S+)", path.read_text(), re.M)
    starts = {row[0]: {"start": float(row[1 + start])} for row in rows}
    objective = own_model(tmp_path, source, ["y"], starts, {"file": str(path)})
    found = objective.minimize("least_squares")
    certified = float(re.search(r"Residual Sum of Squares: +(\S+)", path.read_text())[1])
    assert found.value == pytest.approx(certified, rel=5e-7)
    np.testing.assert_allclose(found.point, [float(row[3]) for row in rows], rtol=5e-7)
    sure = assess(objective, found.point)
    np.testing.assert_allclose(sure.standard_error, [float(row[4]) for row in rows], rtol=1e-4)
    # The certified error of BoxBOD's b2 gives an interval of ±53 %.
    assert list(sure.undetermined) == (["b2"] if name == "BoxBOD" else [])


def test_alpha_pinene(shared_data, tmp_path):
    rates = {f"k{i}": {"lower": 1e-8, "upper": 1e-2} for i in range(1, 6)}
    experiment = {
        "file": str(shared_data / "fits" / "alpha-pinene" / "pinene.csv"),
        "columns": dict(zip("abcde", ["a.pin", "dipen", "alloo", "pyron", 6], strict=True)),
    }
    objective = own_model(tmp_path, PINENE, list("abcde"), rates, experiment)
    assert search(objective, "least_squares", 4).value == pytest.approx(19.872, abs=5e-4)


@pytest.mark.parametrize(
    ("durations", "tau"),
    [
        ([8, 250, 30, 260], [0.3116, 4.6057, 129.437, 185.757]),
        ([8, 380, 65, 320], [0.3813, 13.3542, 152.066, 165.334]),
        ([4, 100, 20, 250], [0.1824, 4.2201, 116.777, 53.921]),
    ],
)
def test_three_tissues(durations, tau):
    objective = load_objective(PROBLEMS / "phases.toml", {"fit.phases.durations": durations})
    found = objective.minimize("least_squares")
    assert found.value < 1e-12 and found.counts["evaluations"] <= 60
    np.testing.assert_allclose(found.point, tau, rtol=3e-4)


@pytest.mark.parametrize("method", METHODS)
def test_any_method_can_fit_phases(method):
    objective = load_objective(PROBLEMS / "phases.toml")
    first = np.square(objective.residuals(objective.start)).sum()
    budget = Budget(2000, target=first / 4)
    assert objective.minimize(method, budget=budget).value <= first / 4


def test_two_rates_determine_tau_open_and_one_rate_does_not():
    both = load_objective(PROBLEMS / "two-rates.toml")
    point = both.minimize("least_squares").point
    np.testing.assert_allclose(point, [0.3, 6, 130, 150], rtol=1e-3)
    assert not assess(both, point).undetermined
    for file in ("paced-600ms.csv", "paced-900ms.csv"):
        one = load_objective(PROBLEMS / "two-rates.toml", {"fit.recordings": [{"file": file}]})
        assert list(assess(one, point).undetermined) == ["tau_open"]


def test_spreadsheet_exports_give_the_same_cost(tmp_path):
    text = (PROBLEMS / "paced-600ms.csv").read_text()
    german = "Zelle 3, März\n\n" + text.replace(",", ";").replace(".", ",").replace(
        "\n", "\r\n\r\n"
    )
    residuals = []
    for content in (text.encode(), text.encode("utf-8-sig"), german.encode("utf-16")):
        (tmp_path / "cell.csv").write_bytes(content)
        files = {"fit.recordings": [{"file": str(tmp_path / "cell.csv")}]}
        objective = load_objective(PROBLEMS / "two-rates.toml", files)
        residuals.append(objective.residuals(objective.start).tolist())
    assert residuals[0] == residuals[1] == residuals[2]


def test_optical_recording_needs_no_preparation(shared_data):
    recording = {"file": str(next(shared_data.glob("recordings/optical/*.mat"))), "rate": 1000}
    objective = load_objective(PROBLEMS / "two-rates.toml", {"fit.recordings": [recording]})
    found = search(objective, "least_squares", 8, budget=Budget(target=0.04))
    assert found.value <= 0.04


def test_cmaes_solves_feedback():
    options = read_fit(PROBLEMS / "feedback.toml")[1].options
    options |= {"population_growth": 1}  # short restarts keep the test quick
    objective = load_objective(PROBLEMS / "feedback.toml")
    found = objective.minimize("cmaes", options=options, budget=Budget(100_000, target=0.5))
    assert found.value <= 0.5
    np.testing.assert_allclose(found.point[4:6], [30, 1], rtol=0.05)


def test_polymerase_intensifies_down_to_the_noise_floor():
    options = read_fit(PROBLEMS / "polymerase.toml")[1].options
    objective = load_objective(PROBLEMS / "polymerase.toml")
    found = objective.minimize("cmaes", options=options | {"intensifications": 1})
    floor = np.square(objective.misfit.residuals(VALUES)).sum()
    assert found.counts["intensifications"] == 1
    assert np.square(objective.residuals(found.point)).sum() < 1.5 * floor
