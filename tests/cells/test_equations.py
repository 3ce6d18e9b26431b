import pickle

import mpmath
import numpy as np
import pytest

from defib import CellModel, DefibWarning, InputError
from defib.cells import MODEL_NAMES
from defib.cells.derivatives import tangents
from defib.cells.functions import exp, log, sqrt, where
from defib.cells.term import STIMULUS, as_term, evaluate, ordered, state

pytestmark = pytest.mark.filterwarnings("error::defib.DefibWarning")


def scattered(model, count=40):
    random = np.random.default_rng(1)
    states = np.array(model.rest)[:, None] * random.uniform(0.7, 1.3, (len(model.rest), count))
    gates = [model.states.index(name) for name in model.gate_forms()]
    states[gates] = random.uniform(0, 1, (len(gates), count))
    states[0] = model.level(random.uniform(-0.2, 1.2, count))
    return states


@pytest.mark.parametrize("name", MODEL_NAMES[:6])
def test_the_gates_forms_give_their_rates(name):
    model = CellModel.named(name)
    states = scattered(model, 2)
    rates = model.rates(states)
    for gate, form in model.gate_forms().items():
        index = model.states.index(gate)
        source, decay = evaluate(form, model.leaves(states))
        assert source - decay * states[index] == pytest.approx(rates[index])
        assert not any(("state", gate) in part.leaves for part in form)


def test_gates_and_the_stimulus_are_found():
    model = CellModel.named("ten-tusscher-2006")
    others = [name for name in model.states if name not in model.gate_forms()]
    assert others == ["V", "Ca_i", "Ca_SR", "Ca_ss", "Na_i", "K_i"]
    stimulated = [STIMULUS.leaves <= rate.leaves for rate in model.terms.values()]
    assert stimulated == [False] * 18 + [True]


@pytest.mark.parametrize(
    ("name", "file", "renamed"),
    [
        ("luo-rudy-1991", "luo_rudy_1991", {"Cai": "Ca_i"}),
        ("ten-tusscher-2006", "ten_tusscher_2006_epi", {}),
    ],
)
def test_built_in_models_match_their_files_as_myokit_evaluates_them(
    shared_data, name, file, renamed
):
    import myokit.formats

    model = CellModel.named(name)
    peer = myokit.formats.importer("cellml").model(str(shared_data / f"cellml/{file}.cellml"))
    order = [model.states.index(renamed.get(v.name(), v.name())) for v in peer.states()]
    assert np.array(model.rest)[order] == pytest.approx(peer.initial_values(True), rel=1e-12)
    for k, states in enumerate(scattered(model).T):
        time, stimulus = (model.pacing.start + 0.5, model.pacing.amplitude) if k % 2 else (0, 0)
        expected = peer.evaluate_derivatives(list(states[order]), {"time": time})
        found = model.rates(states, stimulus=stimulus)[order]
        assert found == pytest.approx(expected, rel=1e-10, abs=0)


SINGULAR = {
    "plain": lambda v, k, exp: 0.32 * (v + 47) / (1 - exp(-0.1 * (v + 47))),
    "inverse": lambda v, k, exp: (exp((v + 47) / k) - 1) / ((v + 47) * exp(v / 25)),
    "late factor": lambda v, k, exp: k / (exp((v + 47) / k) - 1) * exp(v / 50) * (2 * v + 94),
    "sum": lambda v, k, exp: ((v + 47) * exp(v / 30) - k * (v + 47)) / (-1 + exp((v + 47) / k)),
    "two": lambda v, k, exp: (1 - exp((v + 47) / k)) / (exp((v + 47) / 9) - exp(-(v + 47) / 9)),
    "reciprocal": lambda v, k, exp: (v + 47) / (1 - 1 / exp((v + 47) / k)),
    "square": lambda v, k, exp: (v + 47) ** 2 / (exp((v + 47) / k) - 1) ** 2,
}


@pytest.mark.parametrize("guard", [None, "equal", "window"])
@pytest.mark.parametrize("formula", SINGULAR.values(), ids=SINGULAR)
def test_two_derivatives_are_accurate_through_a_removed_point(formula, guard):
    def rates(y, p):
        near = {None: False, "equal": y.V == -47, "window": abs(y.V + 47) < 1e-3}[guard]
        return {"V": where(near, 1.0, formula(y.V, p.k, exp))}

    model = CellModel.from_rates("test", rates, {"V": -80}, {"k": 7.0}, peak=0)
    if guard is not None:
        plain = CellModel.from_rates(
            "test", lambda y, p: {"V": formula(y.V, p.k, exp)}, {"V": -80}, {"k": 7.0}, peak=0
        )
        assert model.fingerprint == plain.fingerprint
        return
    derivatives = [model.terms["V"]]
    for _ in range(2):
        derivatives += tangents(derivatives[-1:], {state("V"): as_term(1)})
    for offset in (0.0, -1e-6, 0.87, 0.88, -1.26):
        found = [float(x) for x in evaluate(derivatives, model.leaves([-47 + offset]))]
        with mpmath.workdps(90):
            at = mpmath.mpf(-47 + offset) + mpmath.mpf("1e-20")
            exact = mpmath.diffs(lambda x: formula(x, 7, mpmath.exp), at, 2, h=mpmath.mpf("1e-25"))
            assert found == pytest.approx([float(x) for x in exact], rel=1e-9)


def test_a_pole_that_only_the_defaults_cancel_is_left_as_written():
    def rates(y, p):
        return {"V": (y.V + p.a) / (exp(y.V + p.b) - 1)}

    with pytest.warns(DefibWarning, match="'V' divides by 0 at a potential of -47,"):
        model = CellModel.from_rates("test", rates, {"V": -80}, {"a": 47, "b": 47}, peak=0)
    assert model.rates([-45.0], {"a": 50})[0] == pytest.approx(5 / np.expm1(2))


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (lambda y, p: {"V": 1 if y.V > 0 else 0, "n": 0}, "`where` for a switch"),
        (lambda y, p: {"V": y.N, "n": 0}, "no state 'N'; did you mean 'n'"),
        (lambda y, p: {"V": 0}, "no rate for the state 'n'"),
        (lambda y, p: [0, 0], "must return a dict"),
        (lambda y, p: {"V": p.stimulus, "n": 0}, "added for you"),
        (lambda y, p: {"V": 0, "n": 1 / y.n}, "rate of 'n' is inf"),
    ],
)
def test_faults_in_rates_are_named(rates, message):
    with pytest.raises(InputError, match=message):
        CellModel.from_rates("test", rates, {"V": -80, "n": 0}, peak=0)


def test_the_branch_that_is_not_taken_stays_finite():
    def rates(y, p):
        return {
            "V": where(y.V > 0, log(y.V) + y.V**1.5, sqrt(-y.V)) + where(y.n == 0, 0, 1 / y.n)
        } | {"n": 0}

    model = CellModel.from_rates("test", rates, {"V": -4, "n": 0}, peak=5)
    states = np.array([[-4.0, 1.0], [0.0, 2.0]])
    assert model.rates(states)[0] == pytest.approx([2, 1.5])
    parts = evaluate(ordered(model.terms.values()), model.leaves(states))
    assert all(np.isfinite(part).all() for part in parts)


def test_a_model_survives_pickling():
    model = CellModel.named("luo-rudy-1991")
    assert pickle.loads(pickle.dumps(model)).fingerprint == model.fingerprint
