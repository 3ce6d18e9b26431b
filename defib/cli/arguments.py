"""The commands and their flags."""

import argparse
from pathlib import Path

from defib.base.version import VERSION

#: The commands that run a problem: the job whose files they take, and what they do.
JOBS = {
    "simulate": (None, "simulate the tissue, with or without a pulse"),
    "design": ("pulse", "design a time-optimal defibrillation pulse"),
    "scan": ("pulse", "find the conditions under which a pulse still defibrillates"),
    "sweep": ("pulse", "design for each value of a parameter, and plot duration against energy"),
    "baseline": ("pulse", "find the weakest conventional pulses that defibrillate"),
    "field": ("pulse", "find the voltage that brings most of the muscle above 5 V/cm"),
    "verify": ("pulse", "check the gradient and Hessian against finite differences"),
    "estimate": ("estimate", "estimate where an infarct is, from an ECG"),
    "fit": ("fit", "fit a cell model or an ODE to data"),
}
_TAKE_A_PULSE = ("simulate", "scan", "baseline", "verify")

_EPILOGUE = """\
to start:     defib init reentry && defib design reentry.toml
exit status:  0 done; 1 other failure; 2 bad input; 3 the solver failed or did not converge;
              4 converged, but the pulse does not defibrillate; 130 interrupted"""


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="defib",
        description="Design defibrillation pulses, estimate infarcts and fit cell models.",
        epilog=_EPILOGUE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"defib {VERSION}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")

    def add(name: str, purpose: str) -> argparse.ArgumentParser:
        # No abbreviations: a later flag would break scripts that rely on one.
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    init = add("init", "copy a shipped problem and its files; with no NAME, list them")
    init.add_argument("name", nargs="?", metavar="NAME")
    init.add_argument("folder", nargs="?", default=".", metavar="DIR", help="default: here")

    check = add("check", "validate a problem; print its sizes and the memory it will need")
    _add_problem(check)
    check.add_argument("--json", action="store_true", help="print JSON")

    inspect = add("inspect", "show what defib sees in a mesh, a recording, an ECG or a cell model")
    inspect.add_argument("file", type=Path, metavar="FILE")
    inspect.add_argument("--json", action="store_true", help="print JSON")
    inspect.add_argument("--rate", type=float, metavar="HZ", help="of a recording with no times")
    inspect.add_argument(
        "--column",
        type=lambda text: int(text) if text.isdecimal() else text,
        help="of a recording with several: a heading, or a position from 1",
    )
    inspect.add_argument("--variable", metavar="NAME", help="of a MATLAB or NPZ file; a sheet")
    inspect.add_argument("--sweep", type=int, metavar="N", help="of an ABF, ATF or LabChart file")
    inspect.add_argument("--potential", metavar="NAME", help="of a cell model: the variable")
    inspect.add_argument("--stimulus", metavar="NAME", help="of a cell model: the variable")
    inspect.add_argument("--potential-unit", choices=("mV", "V", ""), help="in a cell model's file")
    inspect.add_argument("--time-unit", choices=("ms", "s"), help="in a cell model's file")
    kinds = ("mesh", "recording", "ecg", "cell")
    inspect.add_argument("--as", dest="kind", choices=kinds, help="default: by its content")

    for name, (_, purpose) in JOBS.items():
        _add_job_flags(add(name, purpose), name)

    report = add("report", "redraw the figures and report.html of a result")
    report.add_argument("folder", type=Path, metavar="DIR")
    return parser


def _add_problem(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "problem", type=Path, metavar="PROBLEM.toml", help="or an ECG's own file, for `estimate`"
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="replace a value of the problem, by dotted key; may be repeated",
    )


def _add_job_flags(parser: argparse.ArgumentParser, name: str) -> None:
    _add_problem(parser)
    if name in _TAKE_A_PULSE:
        parser.add_argument("--pulse", type=Path, metavar="FILE", help="a pulse.csv")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help=f"result folder (default: results/PROBLEM-{name})"
    )
    earlier = parser.add_mutually_exclusive_group()
    earlier.add_argument("--resume", action="store_true", help="go on from the last checkpoint")
    earlier.add_argument("--overwrite", action="store_true", help="replace an earlier result")
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")
