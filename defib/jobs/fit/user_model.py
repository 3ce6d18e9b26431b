"""A user's ODE from their Python file, tried once so that plain mistakes are reported early."""

import inspect
import signal
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import NoReturn

import numpy as np

from defib.base.errors import InputError
from defib.base.files import read_text
from defib.fitting.experiments import Experiment
from defib.fitting.misfit import Values
from defib.fitting.ode import Ode
from defib.fitting.tracing import Constants

_MAX_BYTES = 4 * 2**20
#: A user's uncompiled function that takes longer than this is taken to hang.
USUAL_SECONDS_EACH = 60.0
_LONGEST_ALARM = 1e8


class _Stuck(BaseException):
    """No `Exception`, which the user's code might catch."""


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


def observed_names(
    path: Path | None, ode: Ode, values: Values, seconds_each: float | None
) -> list[str]:
    """The states, and the quantities that `observe` adds."""
    with _blame(path), _time_limit(seconds_each), np.errstate(all="ignore"):
        return list(ode.quantities(values, np.ones(2), np.ones((len(ode.states), 2))))


def try_out(
    path: Path, ode: Ode, experiment: Experiment, values: Values, seconds_each: float | None
) -> None:
    """Refuse a model that no parameter values could make work, or that hangs at the start."""
    with _blame(path), _time_limit(seconds_each), np.errstate(all="ignore"):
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
def _time_limit(seconds_each: float | None) -> Iterator[None]:
    """By a signal, not in a worker: what a first call compiles must stay in this process."""
    seconds = max(seconds_each or 0.0, USUAL_SECONDS_EACH)
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGALRM) != signal.SIG_DFL:
        yield
        return

    def give_up(*_: object) -> NoReturn:
        raise _Stuck(f"still running after {seconds:g} s with the parameters at their start")

    signal.signal(signal.SIGALRM, give_up)
    signal.setitimer(signal.ITIMER_REAL, min(seconds, _LONGEST_ALARM))
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)


@contextmanager
def _blame(path: Path | None) -> Iterator[None]:
    """Turn an exception of the user's code into a message with its line."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit, _Stuck) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        line = lines[-1] if lines else getattr(error, "lineno", None)
        place = f"{path}, line {line}" if line else str(path)
        kind = "" if isinstance(error, _Stuck) else f"{type(error).__name__}: "
        raise InputError(f"{place}: {kind}{getattr(error, 'msg', error)}") from None
