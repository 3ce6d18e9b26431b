"""The command, with a small job in place of `design` that ends as its problem file says."""

import os
import signal
import sys
import time

import defib
from defib.base.errors import warn
from defib.base.interrupt import stop_on_signal
from defib.base.parallel import world
from defib.cli.main import main
from defib.jobs.folder import ResultFolder
from defib.jobs.problem_file import Section, read_problem


class Problem(Section):
    ending: str


def design(problem, *, overrides, progress, **options):
    settings = read_problem(problem, Problem, overrides)
    folder = ResultFolder.open(problem, settings, "design", **options)
    is_last = world().rank == world().size - 1
    for step in range(100):
        progress("solving", f"step {step}")
        warn("the mesh is coarse")
    errors = {"diverge": defib.SolverError("Newton diverged"), "memory": MemoryError()}
    if is_last and settings.ending in (*errors, "bug"):
        raise errors[settings.ending]
    with stop_on_signal() as stop:
        try:
            if is_last and settings.ending == "signal":
                os.kill(os.getpid(), signal.SIGTERM)
                time.sleep(0.01)
            stop.check()
        except KeyboardInterrupt:
            return defib.Result(folder.path, folder.finish("interrupted", {}), 130)
    values = {"objective": 38.25, "message": "the wave comes back"}
    return defib.Result(folder.path, folder.finish("converged", values), 4)


if __name__ == "__main__":
    defib.design = design
    sys.exit(main())
