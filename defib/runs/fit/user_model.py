"""A user's ODE from their Python file, tried once so that plain mistakes are reported early."""

import inspect
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

import numpy as np

from defib.errors import InputError
from defib.files import read_text
from defib.fit.experiments import Experiment
from defib.fit.misfit import Values
from defib.fit.ode import Ode
from defib.fit.tracing import Constants

_MAX_BYTES = 4 * 2**20


def load_ode(path: Path, states: Sequence[str], parameters: Sequence[str]) -> Ode:
    """Run the file, and take its `rates`, and its `initial` and `observe` if it has them."""
    source = read_text(path, _MAX_BYTES)
    module = ModuleType(f"defib_model_{path.stem}")
    module.__file__, names = str(path), vars(module)
    sys.modules[module.__name__] = module  # dataclasses look their module up here
    search_path = list(sys.path)
    sys.path.append(str(path.parent))  # for the modules beside it
    try:
        with _blame(path):
            exec(compile(source, str(path), "exec", dont_inherit=True), names)
    finally:
        sys.path[:] = search_path
    if not callable(names.get("rates")):
        raise InputError(f"{path}: defines no function rates(t, y, p)")
    if inspect.isfunction(names["rates"]):
        arguments = list(inspect.signature(names["rates"]).parameters)
        if arguments[1:2] in (["t"], ["time"]):  # the order of SciPy's odeint
            raise InputError(f"{path}: the time comes first, as in rates(t, y, p)")
    optional = [names[key] if callable(names.get(key)) else None for key in ("initial", "observe")]
    return Ode(names["rates"], tuple(states), tuple(parameters), *optional)


def observed_names(path: Path | None, ode: Ode, values: Values) -> list[str]:
    """The states, and the quantities that `observe` adds."""
    with _blame(path), np.errstate(all="ignore"):
        return list(ode.quantities(values, np.ones(2), np.ones((len(ode.states), 2))))


def try_out(path: Path, ode: Ode, experiment: Experiment, values: Values) -> None:
    """Refuse a model that no parameter values could make work."""
    with _blame(path), np.errstate(all="ignore"):
        try:
            own, initial = experiment.setting(ode, values)
            answer = ode.rates(experiment.start_time, initial, Constants(own))
            if answer is None or isinstance(answer, dict):
                raise TypeError("rates must return a list, with one rate for each state")
            rates = np.asarray(answer, float)
        except (ArithmeticError, RuntimeError, ValueError) as error:
            if "unpack" in str(error):  # the wrong number of states
                raise
            return  # other parameter values may do better
    if rates.size != len(ode.states):
        raise InputError(f"{path}: rates gives {rates.size} values for {len(ode.states)} states")


@contextmanager
def _blame(path: Path | None) -> Iterator[None]:
    """Turn an exception of the user's code into a message with its line."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        line = lines[-1] if lines else getattr(error, "lineno", None)
        place = f"{path}, line {line}" if line else str(path)
        raise InputError(
            f"{place}: {type(error).__name__}: {getattr(error, 'msg', error)}"
        ) from None
