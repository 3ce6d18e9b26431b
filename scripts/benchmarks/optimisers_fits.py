"""The fits that optimisers.py compares the methods on."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from defib import Experiment, FitProblem, Ode
from defib.fitting.cost import FitCost
from defib.jobs.fit.reading import read_fit

PROBLEMS = Path(__file__).resolve().parents[2] / "problems"


class FitCase(NamedTuple):
    #: Called with the folder of data that the repository does not hold.
    load: Callable[[Path], FitCost]
    budget: int
    #: None where the minimum is not known.
    target: float | None


def shipped(name: str, _data: Path) -> FitCost:
    return read_fit(PROBLEMS / f"{name}.toml")[1].cost


def recordings(pattern: str, keys: dict[str, Any], data: Path) -> FitCost:
    files = sorted((data / "recordings").glob(pattern))
    if not files:
        raise FileNotFoundError(data / "recordings" / pattern)
    sections = [{"file": str(file.resolve()), **keys} for file in files]
    return read_fit(PROBLEMS / "two-rates.toml", {"fit.recordings": sections})[1].cost


def saturation(_t: float, y: Any, p: Any) -> list[Any]:
    return [p.b2 * (p.b1 - y[0])]


def logistic(_t: float, y: Any, p: Any) -> list[Any]:
    return [p.b3 * y[0] * (1 - y[0] / p.b1)]


def nist(name: str, data: Path) -> FitCost:
    """Each unknown ranges from a tenth of the lower of NIST's starts to ten times the higher."""
    path = data / "fits" / "nist" / f"{name}.dat"
    unknowns = {}
    for unknown, *starts in re.findall(r"(b\d) = +(\S+) +(\S+)", path.read_text()):
        low, high = sorted(map(float, starts))
        unknowns[unknown] = {"start": low, "lower": low / 10, "upper": high * 10}
    if len(unknowns) == 2:
        ode = Ode(saturation, ["y"], initial=lambda p: [0.0])
    else:
        ode = Ode(logistic, ["y"], initial=lambda p: [p.b1 / (1 + np.exp(p.b2))])
    measured, times = np.loadtxt(path, skiprows=60).T
    return FitProblem(ode, Experiment(times, {"y": measured}), unknowns, tolerance=1e-8).cost


def isomerisation(_t: float, y: Any, p: Any) -> list[Any]:
    exchange = p.k4 * y[2] - p.k5 * y[4]
    to_allo_ocimene, to_pyronene = p.k2 * y[0], p.k3 * y[2]
    return [
        -p.k1 * y[0] - to_allo_ocimene,
        p.k1 * y[0],
        to_allo_ocimene - to_pyronene - exchange,
        to_pyronene,
        exchange,
    ]


def pinene(data: Path) -> FitCost:
    path = data / "fits" / "alpha-pinene" / "pinene.csv"
    times, *columns = np.loadtxt(path, delimiter=",", skiprows=1).T
    species = ["pinene", "dipentene", "allo_ocimene", "pyronene", "dimer"]
    unknowns = {
        f"k{number}": {"start": 1e-5, "lower": 1e-7, "upper": 1e-3} for number in range(1, 6)
    }
    ode = Ode(isomerisation, species, initial=lambda p: [100.0, 0.0, 0.0, 0.0, 0.0])
    experiment = Experiment(times, dict(zip(species, columns, strict=True)))
    return FitProblem(ode, experiment, unknowns, tolerance=1e-8).cost


#: The last four targets lie 0.1 % above the published minima.
FITS = {
    "phases": FitCase(partial(shipped, "phases"), 300, 1e-6),
    "two-rates": FitCase(partial(shipped, "two-rates"), 80, 1e-6),
    "atrial": FitCase(partial(recordings, "atrial-muscle/*.mat", {}), 50, None),
    "optical": FitCase(partial(recordings, "optical/*.mat", {"rate": 1000}), 150, None),
    "feedback": FitCase(partial(shipped, "feedback"), 1000, 0.5),
    "polymerase": FitCase(partial(shipped, "polymerase"), 200, None),
    "Misra1a": FitCase(partial(nist, "Misra1a"), 150, 1.001 * 1.2455138894e-1),
    "BoxBOD": FitCase(partial(nist, "BoxBOD"), 150, 1.001 * 1.1680088766e3),
    "Rat42": FitCase(partial(nist, "Rat42"), 150, 1.001 * 8.0565229338),
    "α-pinene": FitCase(pinene, 300, 1.001 * 19.872),
}
