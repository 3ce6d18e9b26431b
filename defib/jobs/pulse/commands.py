"""The public functions for pulse problems. They check the input, then hand over to their job.

All take the problem file, the result folder `out`, and `overrides` of the file by dotted key.
A pulse is the path of a pulse file, or of a design's result folder.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from defib.base.errors import InputError
from defib.base.parallel import world
from defib.base.progress import Progress, silent
from defib.control.pulse import Pulse
from defib.jobs.folder import ResultFolder
from defib.jobs.problem_file import Overrides
from defib.jobs.pulse.problem import PulseProblem
from defib.jobs.pulse.pulse_file import pulse_path
from defib.jobs.pulse.sizes import refuse_if_too_large
from defib.jobs.result import Result

if TYPE_CHECKING:
    from defib.jobs.pulse.bench import Bench

Place = str | Path | None

_SHOCK = ("time", "electrodes")
_DESIGN = (*_SHOCK, "design")


def _open(
    job: str,
    problem: PulseProblem,
    pulse: Place,
    out: Place,
    resume: bool,
    overwrite: bool,
    progress: Progress,
) -> tuple["Bench", ResultFolder]:
    refuse_if_too_large(problem, job in ("design", "sweep", "verify"), world().size)
    from defib.jobs.pulse.bench import Bench

    bench = Bench(problem, progress)
    inputs = [pulse and pulse_path(pulse)]
    return bench, ResultFolder.open(
        problem.path,
        problem.settings,
        job,
        out=out,
        resume=resume,
        overwrite=overwrite,
        inputs=inputs,
    )


def _given(problem: PulseProblem, pulse: Place) -> Pulse | None:
    return None if pulse is None else problem.read_pulse(pulse)


def simulate(
    problem: str | Path,
    *,
    pulse: Place = None,
    out: Place = None,
    overrides: Overrides = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Result:
    """Run the protocol and, where the problem has a [time] table, the shock or its absence."""
    read = PulseProblem.read(problem, overrides)
    given = _given(read, pulse)
    bench, folder = _open("simulate", read, pulse, out, resume, overwrite, progress)
    from defib.jobs.pulse.simulate_job import run

    return run(bench, folder, given, progress)


def design(
    problem: str | Path,
    *,
    out: Place = None,
    overrides: Overrides = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Result:
    """Find the best pulse. A result that fell short says so in `exit_status` and `summary`."""
    read = PulseProblem.read(problem, overrides, _DESIGN)
    start = read.first_guess()
    bench, folder = _open("design", read, None, out, resume, overwrite, progress)
    from defib.jobs.pulse.design_job import run

    return run(bench, folder, start, progress)


def scan(
    problem: str | Path,
    *,
    pulse: Place = None,
    out: Place = None,
    overrides: Overrides = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Result:
    """Try a pulse over the values of the problem's [scan] table."""
    read = PulseProblem.read(problem, overrides, (*_SHOCK, "scan"))
    if pulse is None:
        raise InputError("scan needs a pulse to try; give one with --pulse")
    given = read.read_pulse(pulse)
    bench, folder = _open("scan", read, pulse, out, resume, overwrite, progress)
    from defib.jobs.pulse.scan_job import run

    return run(bench, folder, given, progress)


def sweep(
    problem: str | Path,
    *,
    out: Place = None,
    overrides: Overrides = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Result:
    """Design a pulse for each value of the problem's [sweep] table."""
    read = PulseProblem.read(problem, overrides, (*_DESIGN, "sweep"))
    table = read.settings.sweep
    assert table is not None
    cases = [PulseProblem.read(problem, case) for case in table.cases(overrides)]
    for case in cases:
        refuse_if_too_large(case, derivatives=True, ranks=world().size)
    bench, folder = _open("sweep", read, None, out, resume, overwrite, progress)
    from defib.jobs.pulse.sweep_job import run

    return run(bench, cases, folder, progress)


def baseline(
    problem: str | Path,
    *,
    pulse: Place = None,
    out: Place = None,
    overrides: Overrides = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Result:
    """Find the weakest conventional pulses that defibrillate, and compare `pulse` with them."""
    read = PulseProblem.read(problem, overrides, _SHOCK)
    given = _given(read, pulse)
    bench, folder = _open("baseline", read, pulse, out, resume, overwrite, progress)
    from defib.jobs.pulse.baseline_job import run

    return run(bench, folder, given, progress)


def verify(
    problem: str | Path,
    *,
    pulse: Place = None,
    out: Place = None,
    overrides: Overrides = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Result:
    """Check the derivatives against finite differences, at `pulse` or at the first guess."""
    read = PulseProblem.read(problem, overrides, _DESIGN)
    given = _given(read, pulse) or read.first_guess()
    bench, folder = _open("verify", read, pulse, out, resume, overwrite, progress)
    from defib.jobs.pulse.verify_job import run

    return run(bench, folder, given, progress)
