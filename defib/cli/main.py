"""From arguments to a call of the function of the same name."""

import argparse
import io
import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import defib
from defib.base.errors import InputError
from defib.base.interrupt import stop_on_signal
from defib.base.parallel import Ranks, world
from defib.base.progress import show_progress
from defib.cli.arguments import JOBS, build_parser
from defib.cli.display import one_line_warnings, print_table
from defib.cli.failure import Ending
from defib.figures.wording import BOOKKEEPING
from defib.jobs.overrides import parse_assignments
from defib.jobs.result import Result
from defib.jobs.shipped import shipped_problems


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if arguments.command is None:
        parser.print_help()
        return InputError.exit_status
    ending = Ending(Ranks())  # In case starting MPI is what fails.
    try:
        ending = Ending(world())
        with one_line_warnings():
            status = _run_job(arguments) if arguments.command in JOBS else _run_tool(arguments)
        sys.stdout.flush()
    except (Exception, KeyboardInterrupt) as error:
        if isinstance(error, BrokenPipeError) and world().size == 1:
            # The reader, such as `head`, has had enough. Python would complain again on exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        return ending.fail(error)
    return status


def _run_tool(arguments: argparse.Namespace) -> int:
    if arguments.command == "check":
        found = defib.check(arguments.problem, parse_assignments(arguments.set))
        if world().is_root:
            _print(found, arguments.json)
    elif not world().is_root:
        pass
    elif arguments.command == "inspect":
        keys = ["kind", "rate", "column", "variable", "sweep"]
        keys += ["potential", "stimulus", "potential_unit", "time_unit"]
        found = defib.inspect(arguments.file, **{key: getattr(arguments, key) for key in keys})
        _print(found, arguments.json)
    elif arguments.command == "report":
        print(defib.report(arguments.folder))
    elif arguments.name is None:
        print_table(shipped_problems())
    else:
        print(defib.init(arguments.name, arguments.folder))
    return 0


def _print(values: Mapping[str, Any], as_json: bool) -> None:
    from defib.base.encoding import json_text, jsonable

    if as_json:
        print(json_text(values), end="")
    else:
        print_table(jsonable(values))


def _run_job(arguments: argparse.Namespace) -> int:
    from defib.jobs.problem_file import job_of

    overrides = parse_assignments(arguments.set)
    needed, found = JOBS[arguments.command][0], job_of(arguments.problem, overrides)
    # A file with neither table may just have misspelt it, which its schema says better.
    if needed not in (None, found) and found != "pulse":
        raise InputError(
            f"{arguments.problem}: its [{found}] table makes it a job for `defib {found}`"
        )
    pulse = getattr(arguments, "pulse", None)
    with show_progress(not arguments.quiet) as progress, stop_on_signal():
        result = getattr(defib, arguments.command)(
            arguments.problem,
            out=arguments.out,
            overrides=overrides,
            resume=arguments.resume,
            overwrite=arguments.overwrite,
            progress=progress,
            **({} if pulse is None else {"pulse": pulse}),
        )
    if world().is_root:
        _print_result(result, arguments.quiet)
    return result.exit_status


def _print_result(result: Result, quiet: bool) -> None:
    summary = {key: value for key, value in result.summary.items() if key not in BOOKKEEPING}
    message = summary.pop("message", None)
    if not quiet:
        brief = {
            key: value
            for key, value in summary.items()
            if key in ("parameters", "activation_ms", "alone", "resistance_ohm")
            or not isinstance(value, dict | list | None)
        }
        here = result.folder.is_relative_to(Path.cwd())
        folder = result.folder.relative_to(Path.cwd()) if here else result.folder
        print_table({**brief, "report": str(folder / "report.html")})
    if message and result.exit_status:
        sys.stdout.flush()
        print(message, file=sys.stderr)
    elif message and not quiet:
        print(message)
