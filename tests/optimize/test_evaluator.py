"""The same answer however it is evaluated, and survival of costs that hang or crash."""

import ctypes
import json
import multiprocessing
import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

sys.path.append(str(Path(__file__).parents[2] / "scripts" / "benchmarks"))  # as a script of MPI
from toy_problems import toy_problem

from defib.base.errors import DefibWarning, InputError
from defib.optimize.cost import Budget, Cost
from defib.optimize.minimize import METHODS, minimize
from defib.optimize.result import Status

TOY = toy_problem("rosenbrock", 3, seed=0)
CASES = [(method, "plain") for method in METHODS] + [
    ("cmaes", "noisy"),
    ("dops", "noisy"),
    ("least_squares", "noisy"),
    ("cmaes", "multistart"),
    ("bobyqa", "multistart"),
    ("cmaes", "batch"),
]


def solve(method, kind="plain", calls=None, stop_after=None, **settings):
    calls = [] if calls is None else calls

    def residuals(point, seed=None, level=0):
        calls.append(point)
        if len(calls) == stop_after:
            raise KeyboardInterrupt
        if 0.3 < point[0] % 1 < 0.35:
            raise ArithmeticError
        noise = 0 if seed is None else np.random.default_rng(seed).normal(0, 0.1, 4)
        return TOY.cost.function(point) + noise

    cost = Cost(residuals, residuals=True, noisy=kind == "noisy")
    if kind == "batch":
        cost = Cost(lambda rows: [residuals(row) for row in rows], residuals=True, batch=3)
        settings["options"] = {"population": 9}
    if kind == "multistart":
        settings["starts"] = 3
    settings.setdefault("budget", Budget(50 if method == "gp" else 400))
    return minimize(cost, TOY.start, TOY.bounds, method=method, **settings)


def essence(result):
    history = [[row["evaluation"], row["best"]] for row in result.history]
    counts = {kind: count for kind, count in result.counts.items() if kind != "replayed"}
    return [result.point.tolist(), result.value, str(result.status), counts, history]


@pytest.mark.parametrize(("method", "kind"), CASES)
def test_same_answer_in_serial_in_workers_and_after_a_resume(method, kind, tmp_path):
    calls = []
    expected = essence(solve(method, kind, calls))
    assert essence(solve(method, kind, workers=2)) == expected

    path, later_calls = tmp_path / "log.npz", []
    first = solve(method, kind, stop_after=len(calls) * 2 // 3, checkpoint=path)
    assert first.status == Status.INTERRUPTED and np.isfinite(first.value)
    resumed = solve(method, kind, later_calls, checkpoint=path)
    assert essence(resumed) == expected
    assert resumed.counts["replayed"] == first.counts["evaluations"]
    assert len(later_calls) < len(calls) / 2
    assert not multiprocessing.active_children()


@pytest.mark.parametrize("method", ["cmaes", "dops", "gp"])
def test_seeds_differ_and_leave_the_global_generator_alone(method):
    np.random.seed(5)
    assert solve(method, seed=0).value != solve(method, seed=1).value
    assert np.random.random() == np.random.RandomState(5).random()


def on_ranks(folder):
    """The script that the next test runs on every rank."""
    from defib.base.parallel import world

    calls = []
    answers = [essence(solve(method, kind, calls)) for method, kind in CASES]

    def signalled(point):
        if world().rank == 1:
            os.kill(os.getpid(), signal.SIGINT)
        return point @ point

    stop_after = 30 if world().rank == 1 else None
    stopped = solve("cmaes", stop_after=stop_after, checkpoint=f"{folder}/log.npz")
    try:
        solve("bobyqa", checkpoint=f"{folder}/log.npz")
    except InputError as error:
        refusal = str(error)
    budget = Budget(14, seconds_each=1.0)
    hanging = minimize(hang_at_one, [0.2], (0, 1), guesses=[[1]], budget=budget)
    statuses = [stopped.status, minimize(signalled, [1, 1], budget=Budget(20)).status]
    with open(f"{folder}/{world().rank}.json", "w") as file:
        json.dump([answers, len(calls), statuses, refusal, hanging.counts], file)


def test_same_answer_on_two_ranks(mpiexec, tmp_path):
    finished = mpiexec(2, __file__, tmp_path, timeout=300)
    assert finished.returncode == 0, finished.stderr
    serial_calls = []
    expected = [essence(solve(method, kind, serial_calls)) for method, kind in CASES]
    for rank in range(2):
        answers, calls, statuses, refusal, counts = json.loads(
            (tmp_path / f"{rank}.json").read_text()
        )
        assert answers == expected
        assert 0.3 < calls / len(serial_calls) < 0.7
        assert statuses == ["interrupted"] * 2
        assert "differs in: method" in refusal
        assert counts["evaluations"] == 14 and counts["failed"] == 1
    assert essence(solve("cmaes", checkpoint=tmp_path / "log.npz")) == essence(solve("cmaes"))


def hang_in_compiled_code():
    ctypes.PyDLL(None).sleep(600)  # holds the interpreter's lock


def hang_at_one(point):
    if point[0] == 1:
        hang_in_compiled_code()
    return point[0]


@pytest.mark.parametrize(
    ("misbehave", "cause"),
    [
        (hang_in_compiled_code, "ran too long"),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), "ended its process (Killed"),
        (lambda: os._exit(7), "exit status 7"),
        (sys.exit, "SystemExit"),
    ],
)
def test_a_candidate_that_hangs_or_crashes_is_ranked_last(misbehave, cause):
    def cost(point):
        return misbehave() if point[0] == 1 else (point[0] - 0.3) ** 2

    budget = Budget(60, seconds_each=1.0)
    result = minimize(cost, [0.1], (0, 1), method="bobyqa", guesses=[[1], [0.5]], budget=budget)
    assert result.point == pytest.approx([0.3]) and result.counts["failed"] == 1
    alone = minimize(cost, [1], (0, 1), budget=Budget(1, seconds_each=1.0))
    assert alone.status == Status.FAILED and cause in alone.message
    assert not multiprocessing.active_children()


def test_a_resume_may_have_a_larger_budget(tmp_path):
    path = tmp_path / "log.npz"
    solve("cmaes", budget=Budget(100), checkpoint=path)
    resumed = solve("cmaes", checkpoint=path)
    assert resumed.counts["replayed"] == 100 and essence(resumed) == essence(solve("cmaes"))


def test_a_schedule_that_follows_the_budget_is_rerun_with_a_warning(tmp_path):
    solve("dops", budget=Budget(100), checkpoint=tmp_path / "log.npz")
    with pytest.warns(DefibWarning, match="leaves the stored one after 40 of 100"):
        resumed = solve("dops", checkpoint=tmp_path / "log.npz")
    assert essence(resumed) == essence(solve("dops"))


def test_a_resume_keeps_the_default_population_of_the_first_run(tmp_path):
    path = tmp_path / "log.npz"
    solve("cmaes", budget=Budget(100), workers=3, checkpoint=path)
    expected = solve("cmaes", options={"population": 9})
    assert essence(solve("cmaes", checkpoint=path)) == essence(expected)


def test_a_damaged_checkpoint_is_refused_and_kept(tmp_path):
    path = tmp_path / "log.npz"
    expected = solve("compass", budget=Budget(20), checkpoint=path).value
    good, rng = path.read_bytes(), np.random.default_rng(0)
    for position in rng.integers(len(good), size=40):
        for damaged in (good[:position], good[:position] + b"\xff" + good[position + 1 :]):
            path.write_bytes(damaged)
            try:
                assert solve("compass", budget=Budget(20), checkpoint=path).value == expected
            except InputError as error:
                assert "log.npz" in str(error) and path.read_bytes() == damaged


def test_a_checkpoint_that_cannot_be_written_does_not_end_the_search(tmp_path):
    (tmp_path / "file").touch()
    with pytest.warns(DefibWarning, match="without a new checkpoint"):
        assert solve("compass", checkpoint=tmp_path / "file/log.npz").status == Status.BUDGET


if __name__ == "__main__":
    on_ranks(sys.argv[1])
