"""The jobs on a pulse problem: from its file to objects, and from their result to a folder."""

from functools import partial
from pathlib import Path

from defib.base.errors import InputError, blame
from defib.base.progress import Progress, ShowProgress, show_progress
from defib.base.record import Record, record_of
from defib.control import continuation
from defib.control.derivative_check import check_derivatives
from defib.control.problem import kept_margin
from defib.control.scan import scan as scan_pulse
from defib.heart.pulse import Pulse
from defib.jobs.folder import ResultFolder
from defib.jobs.problem_file import Overrides, Problem
from defib.jobs.pulse.problem import PulseProblem, PulseSource, open_problem, read_case
from defib.jobs.pulse.pulse_file import pulse_path
from defib.jobs.result import Result
from defib.simulation.sizes import refuse_if_too_large
from defib.simulation.snapshots import hand_over

Place = str | Path | None

_SHOCK = ("electrodes",)
_DESIGN = (*_SHOCK, "design")


def _open(
    job: str,
    read: PulseProblem,
    pulse: PulseSource | None,
    report: Progress,
    out: Place,
    resume: bool,
    overwrite: bool,
) -> ResultFolder:
    """Only once the input has passed its last checks, so that a refusal leaves no folder."""
    if job in ("design", "sweep", "verify"):
        read.design.refuse_if_too_large()
    refuse_if_too_large(read.simulation)
    read.simulation.keeps_snapshots_split = True
    read.simulation.set_up(report)
    inputs = [pulse_path(pulse)] if isinstance(pulse, str | Path) else []
    return ResultFolder.open(
        read.path, read.settings, job, out=out, resume=resume, overwrite=overwrite, inputs=inputs
    )


def _given(read: PulseProblem, pulse: PulseSource | None) -> Pulse | None:
    if isinstance(pulse, str | Path):
        return read.pulse(pulse)
    with blame("pulse"):
        return None if pulse is None else read.pulse(pulse)


def _write(folder: ResultFolder, read: PulseProblem, record: Record) -> Result:
    record.summary |= {"title": read.settings.title, **read.simulation.description()}
    if not folder.is_root:
        hand_over(record.files.values())
    return folder.write(record)


def simulate(
    problem: Problem,
    *,
    pulse: PulseSource | None = None,
    out: Place = None,
    overrides: Overrides = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: ShowProgress = None,
) -> Result:
    """Run the protocol and, where the problem has a [time] table, the shock or its absence."""
    needs = () if pulse is None else _SHOCK
    with open_problem(problem, overrides, *needs) as read, show_progress(progress) as report:
        given = _given(read, pulse)
        folder = _open("simulate", read, pulse, report, out, resume, overwrite)
        response = read.simulation.run(given, scenarios=read.scenarios, progress=report)
        record = record_of(response)
        if response.pulse is not None and read.settings.design and not read.settings.design.goal:
            cost = read.design.cost_of(response.pulse, response.verdicts)
            record.summary = {"objective": cost, **record.summary}
        return _write(folder, read, record)


def design(
    problem: Problem,
    *,
    out: Place = None,
    overrides: Overrides = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: ShowProgress = None,
) -> Result:
    """Find the best pulse. A result that fell short says so in `exit_status` and `summary`.

    The other jobs take the same arguments.

    Args:
        problem: A problem file, or a mapping with its keys.
        out: The result folder; by default a new one under `results/`.
        overrides: Values in place of the problem's, by dotted key. Where a key names a file or a
            model, the value may be the object itself: a `Mesh`, a `CellModel`, a `Pulse`, an
            array, or a function of position.
        resume: Go on from the folder's checkpoint.
        overwrite: Replace an earlier result in the folder.
        progress: As for `Simulation.run`.

    >>> defib.design("reentry.toml", overrides={"design.alpha": 1e-2}).summary["duration_ms"]
    """
    with open_problem(problem, overrides, *_DESIGN) as read, show_progress(progress) as report:
        folder = _open("design", read, None, report, out, resume, overwrite)
        tables = ["baseline"] if read.design.goal else []
        store = folder.checkpoint(read.fingerprint("scenarios", "design", *tables))
        return _write(folder, read, record_of(read.design.solve(progress=report, checkpoint=store)))


def scan(
    problem: Problem,
    *,
    pulse: PulseSource | None = None,
    out: Place = None,
    overrides: Overrides = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: ShowProgress = None,
) -> Result:
    """Try a pulse over the values of the problem's [scan] table.

    `pulse` is a `Pulse`, a pulse file or a design's result folder. For the rest, see `design`.

    >>> defib.scan("reentry.toml", pulse="results/reentry-design").summary["ranges"]
    """
    needs = *_SHOCK, "scan"
    with open_problem(problem, overrides, *needs) as read, show_progress(progress) as report:
        if (given := _given(read, pulse)) is None:
            raise InputError("scan needs a pulse to try; give one with --pulse")
        folder = _open("scan", read, pulse, report, out, resume, overwrite)
        given, table = read.simulation.on_grid(given), read.settings.scan
        assert table is not None
        store = folder.checkpoint(read.fingerprint("scan") | {"pulse": given.values})
        record = scan_pulse(read.simulation, given, table.quantity, table.points(), store, report)
        return _write(folder, read, record)


def sweep(
    problem: Problem,
    *,
    out: Place = None,
    overrides: Overrides = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: ShowProgress = None,
) -> Result:
    """Design a pulse for each value of the problem's [sweep] table. Arguments are as for `design`.

    >>> defib.sweep("reentry.toml", overrides={"sweep": {"key": "design.mu", "values": [10, 100]}})
    """
    needs = *_DESIGN, "sweep"
    with open_problem(problem, overrides, *needs) as read, show_progress(progress) as report:
        table = read.settings.sweep
        assert table is not None
        case = partial(read_case, problem, overrides, table.key)
        for value in table.values:
            case(value)
        folder = _open("sweep", read, None, report, out, resume, overwrite)
        store = folder.checkpoint(read.fingerprint("scenarios", "sweep", "design"))
        return _write(
            folder, read, continuation.sweep(table.key, table.values, case, store, report)
        )


def baseline(
    problem: Problem,
    *,
    pulse: PulseSource | None = None,
    out: Place = None,
    overrides: Overrides = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: ShowProgress = None,
) -> Result:
    """Find the weakest conventional pulses that defibrillate, and compare `pulse` with them.

    Arguments are as for `scan`.

    >>> defib.baseline("reentry.toml").summary["energy"]
    """
    with open_problem(problem, overrides, *_SHOCK) as read, show_progress(progress) as report:
        given = _given(read, pulse)
        folder = _open("baseline", read, pulse, report, out, resume, overwrite)
        table = read.settings.design
        comparison = read.settings.baseline.build().solve(
            read.simulation,
            given,
            scenarios=read.scenarios,
            margin=kept_margin(table.goal, table.margin) if table else 0.0,
            phases=table.phases if table else None,
            progress=report,
            checkpoint=folder.checkpoint(read.fingerprint("baseline", "scenarios")),
        )
        return _write(folder, read, record_of(comparison))


def verify(
    problem: Problem,
    *,
    pulse: PulseSource | None = None,
    out: Place = None,
    overrides: Overrides = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: ShowProgress = None,
) -> Result:
    """Check the derivatives against finite differences, at `pulse` or at the first guess.

    Arguments are as for `scan`.

    >>> defib.verify("reentry.toml").summary["hessian_error"]
    """
    with open_problem(problem, overrides, *_DESIGN) as read, show_progress(progress) as report:
        read.design.costs  # noqa: B018
        given = _given(read, pulse) or read.design.first_guess()
        folder = _open("verify", read, pulse, report, out, resume, overwrite)
        record = check_derivatives(read.design, given, read.settings.verify.epsilons, report)
        return _write(folder, read, record)
