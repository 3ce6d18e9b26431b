"""The fits that optimisers.py compares the methods on."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from defib.fitting.experiments import Experiment, OdeMisfit
from defib.fitting.objective import Objective
from defib.fitting.ode import Ode
from defib.fitting.unknowns import Unknown
from defib.jobs.fit.objective import load_objective

PROBLEMS = Path(__file__).resolve().parents[2] / "problems"


class Fit(NamedTuple):
    #: Called with the folder of data that the repository does not hold.
    load: Callable[[Path], Objective]
    budget: int
    #: None where the minimum is not known.
    target: float | None


def shipped(name: str, _data: Path) -> Objective:
    return load_objective(PROBLEMS / f"{name}.toml")


def recordings(pattern: str, keys: dict[str, Any], data: Path) -> Objective:
    files = sorted((data / "recordings").glob(pattern))
    if not files:
        raise FileNotFoundError(data / "recordings" / pattern)
    sections = [{"file": str(file.resolve()), **keys} for file in files]
    return load_objective(PROBLEMS / "two-rates.toml", {"fit.recordings": sections})


def saturation(_t: float, y: Any, p: Any) -> list[Any]:
    return [p.b2 * (p.b1 - y[0])]


def logistic(_t: float, y: Any, p: Any) -> list[Any]:
    return [p.b3 * y[0] * (1 - y[0] / p.b1)]


def nist(name: str, data: Path) -> Objective:
    """Each unknown ranges from a tenth of the lower of NIST's starts to ten times the higher."""
    path = data / "fits" / "nist" / f"{name}.dat"
    unknowns = {}
    for unknown, *starts in re.findall(r"(b\d) = +(\S+) +(\S+)", path.read_text()):
        low, high = sorted(map(float, starts))
        unknowns[unknown] = Unknown(low, low / 10, high * 10, log=True)
    if len(unknowns) == 2:
        ode = Ode(saturation, ["y"], list(unknowns), lambda p: [0.0])
    else:
        ode = Ode(logistic, ["y"], list(unknowns), lambda p: [p.b1 / (1 + np.exp(p.b2))])
    measured, times = np.loadtxt(path, skiprows=60).T
    return Objective(OdeMisfit(ode, [Experiment(times, {"y": measured})], 1e-8), unknowns)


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


def pinene(data: Path) -> Objective:
    path = data / "fits" / "alpha-pinene" / "pinene.csv"
    times, *columns = np.loadtxt(path, delimiter=",", skiprows=1).T
    species = ["pinene", "dipentene", "allo_ocimene", "pyronene", "dimer"]
    unknowns = {f"k{number}": Unknown(1e-5, 1e-7, 1e-3, log=True) for number in range(1, 6)}
    ode = Ode(isomerisation, species, list(unknowns), lambda p: [100.0, 0.0, 0.0, 0.0, 0.0])
    experiment = Experiment(times, dict(zip(species, columns, strict=True)))
    return Objective(OdeMisfit(ode, [experiment], 1e-8), unknowns)


#: The last four targets lie 0.1 % above the published minima.
FITS = {
    "phases": Fit(partial(shipped, "phases"), 300, 1e-6),
    "two-rates": Fit(partial(shipped, "two-rates"), 80, 1e-6),
    "atrial": Fit(partial(recordings, "atrial-muscle/*.mat", {}), 50, None),
    "optical": Fit(partial(recordings, "optical/*.mat", {"rate": 1000}), 150, None),
    "feedback": Fit(partial(shipped, "feedback"), 1000, 0.5),
    "polymerase": Fit(partial(shipped, "polymerase"), 200, None),
    "Misra1a": Fit(partial(nist, "Misra1a"), 150, 1.001 * 1.2455138894e-1),
    "BoxBOD": Fit(partial(nist, "BoxBOD"), 150, 1.001 * 1.1680088766e3),
    "Rat42": Fit(partial(nist, "Rat42"), 150, 1.001 * 8.0565229338),
    "α-pinene": Fit(pinene, 300, 1.001 * 19.872),
}
