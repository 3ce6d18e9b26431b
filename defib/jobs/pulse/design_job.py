"""`defib design`."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from defib.base.errors import SolverError
from defib.base.interrupt import stop_on_signal
from defib.base.progress import Progress
from defib.control.pulse import Pulse
from defib.control.search import Optimum, Plan, PulseSearch, Solve, best_solve
from defib.jobs.folder import ResultFolder
from defib.jobs.pulse.bench import Bench
from defib.jobs.pulse.pulse_file import pulse_columns
from defib.jobs.pulse.scores import columns_of, pulse_scores
from defib.jobs.pulse.simulate_job import judge_and_record
from defib.jobs.pulse.solve_store import pack, unpack
from defib.jobs.pulse.state_file import state_arrays
from defib.jobs.result import Result
from defib.optimize.edge import MARGIN
from defib.optimize.result import Status
from defib.optimize.trust_region import NewtonOptions

NOT_DEFIBRILLATED = 4
INTERRUPTED = 130


def search_fingerprint(bench: Bench, *tables: str) -> dict[str, Any]:
    """More iterations may be allowed on resuming; all else must stay."""
    design = bench.problem.design.model_dump(exclude={"iterations"})
    return bench.problem.fingerprint("scenarios", *tables) | {"design": design}


def search(
    bench: Bench,
    start: Pulse,
    solves: list[Solve],
    save: Callable[[], None],
    pause: Callable[[], None],
    progress: Progress,
) -> Optimum:
    """Go on from `solves`, which grows, calling `save` whenever it has changed."""
    design = bench.problem.design

    def on_change(solve: Solve) -> None:
        save()
        row = solve.state.history[-1]
        state = f"‖F‖ = {row['residual']:.1e}"
        state = f"{len(solve.state.edges)} edges found" if solve.state.edges else state
        progress(
            f"T = {solve.pulse.duration:.4g} ms, step {solve.step:.3g} ms",
            f"Newton step {row['iteration']}: j = {row['objective']:.6g}, {state}",
        )

    newton = NewtonOptions(design.tolerance, design.iterations, design.newton == "exact")
    plan = Plan(design.durations(), design.method, design.coarsening, newton)
    limits = bench.problem.settings.limits()
    return PulseSearch(
        bench.rig, bench.scenarios, bench.costs, limits, plan, start, solves, on_change, pause
    ).run()


def solver_counts(solves: Sequence[Solve]) -> dict[str, int]:
    counts = sum((solve.state.counts for solve in solves), Counter[str]())
    newton_steps = sum(max(len(solve.state.history) - 1, 0) for solve in solves)
    return {"lower_level_solves": len(solves), "newton_steps": newton_steps, **counts}


def run(bench: Bench, folder: ResultFolder, start: Pulse, progress: Progress) -> Result:
    problem = bench.problem
    store = folder.checkpoint(search_fingerprint(bench))
    saved = store.load()
    solves = unpack(saved[0]["solves"], saved[1]) if saved else []

    def save() -> None:
        rows, arrays = pack(solves)
        store.save({"solves": rows}, arrays)

    try:
        with stop_on_signal() as stop:
            with folder.timed("initial wave"):
                bench.warn_of_idle_ranks(len(bench.scenarios))
                bench.require_reentry()
            with folder.timed("search"):
                optimum = search(bench, start, solves, save, stop.check, progress)
            _write_search(bench, folder, solves, optimum.solve)
            folder.write_arrays("state.npz", state_arrays(problem.tissue, bench.nominal.initial))
            with folder.timed("verdict"):
                _, scores = judge_and_record(bench, folder, optimum.solve.pulse, progress)
    except (KeyboardInterrupt, SolverError) as error:
        if (best := best_solve(solves)) is None:
            raise
        return _stopped(bench, folder, solves, best, error)

    final = optimum.solve
    exit_status, message = ending(optimum, scores, "raise design.iterations and --resume")
    values = scores | {
        "residual": final.state.history[-1]["residual"],
        "on_edge": bool(final.state.edges),
        "slope": final.slope,
        "transversality": optimum.transversality,
        "message": message or None,
        **problem.description(),
    }
    summary = folder.finish(str(optimum.status), values, counts=solver_counts(solves))
    return Result(folder.path, summary, exit_status)


def ending(optimum: Optimum, scores: dict[str, Any], remedy: str) -> tuple[int, str]:
    """The exit status, and its cause. `remedy` is for a lack of Newton steps."""
    if optimum.status != Status.CONVERGED:
        advice = f"; {remedy}" if optimum.solve.status == Status.BUDGET else ""
        return SolverError.exit_status, f"the design did not converge: {optimum.message}{advice}"
    if not scores["defibrillated"]:
        return NOT_DEFIBRILLATED, (
            f"the best pulse found does not defibrillate: the wave {scores['outcome']}. Try a "
            "larger design.mu or time.end, wider bounds, or another initial current"
        )
    if optimum.solve.state.edges:
        return 0, (
            "the cost has no smooth minimum here: slightly weaker pulses fail outright. This one "
            f"keeps {MARGIN:.0%} of its norm away from each such edge that was found"
        )
    return 0, ""


def _stopped(
    bench: Bench, folder: ResultFolder, solves: Sequence[Solve], best: Solve, error: BaseException
) -> Result:
    """Leave the best pulse so far, without a verdict."""
    _write_search(bench, folder, solves, best)
    failed = isinstance(error, SolverError)
    cause = str(error) if failed else "interrupted; --resume goes on from here"
    caveat = ", not yet balanced" if best.relaxed else ""
    values = {
        "objective": best.state.value,
        **pulse_scores(best.pulse),
        "defibrillated": None,
        "message": f"{cause}. pulse.csv holds the best pulse so far{caveat}",
        **bench.problem.description(),
    }
    status = Status.FAILED if failed else Status.INTERRUPTED
    summary = folder.finish(str(status), values, counts=solver_counts(solves))
    return Result(folder.path, summary, SolverError.exit_status if failed else INTERRUPTED)


def history_rows(solves: Sequence[Solve]) -> list[dict[str, Any]]:
    return [_place(k, solve) | row for k, solve in enumerate(solves) for row in solve.state.history]


def _place(k: int, solve: Solve) -> dict[str, Any]:
    return {"solve": k, "step_ms": solve.step, "duration_ms": round(solve.pulse.duration, 9)}


def _write_search(bench: Bench, folder: ResultFolder, solves: Sequence[Solve], best: Solve) -> None:
    folder.write_csv("pulse.csv", pulse_columns(best.pulse))
    feasible = bench.problem.settings.limits().on_steps(len(best.state.point), best.step)
    lower = pulse_columns(Pulse.on_steps(feasible.lower, best.step), "lower")
    upper = pulse_columns(Pulse.on_steps(feasible.upper, best.step), "upper")
    folder.write_csv("bounds.csv", lower | upper)
    folder.write_csv("history.csv", columns_of(history_rows(solves)))
    ended = [
        _place(k, s) | {"objective": s.state.value, "slope": s.slope, "status": str(s.status)}
        for k, s in enumerate(solves)
        if s.status is not None and not s.relaxed
    ]
    if ended:
        folder.write_csv("durations.csv", columns_of(ended))
