"""A user's ODE, tried once so that plain mistakes are reported early."""

import hashlib
import signal
import threading
import traceback
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from types import CodeType
from typing import Any, NoReturn

import numpy as np

from defib.base.errors import InputError
from defib.fitting.data import Experiment
from defib.fitting.experiments import setting
from defib.fitting.misfit import Values
from defib.fitting.ode import Ode, quantities
from defib.fitting.tracing import Constants

#: A user's uncompiled function that takes longer than this is taken to hang.
USUAL_SECONDS_EACH = 60.0
_LONGEST_ALARM = 1e8


class _Stuck(BaseException):
    """No `Exception`, which the user's code might catch."""


def observed_names(ode: Ode, values: Values, seconds_each: float | None) -> list[str]:
    """The states, and the quantities that `observe` adds."""
    with _trying(ode, seconds_each):
        return list(quantities(ode, values, np.ones(2), np.ones((len(ode.states), 2))))


def try_out(ode: Ode, experiment: Experiment, values: Values, seconds_each: float | None) -> None:
    """Refuse a model that no parameter values could make work, or that hangs at the start."""
    with _trying(ode, seconds_each):
        try:
            own, initial = setting(experiment, ode, values)
            answer = ode.rates(experiment.start_time, initial, Constants(own))
            if answer is None or isinstance(answer, dict):
                raise TypeError("rates must return a list, with one rate for each state")
            rates = np.asarray(answer, float)
        except (ArithmeticError, RuntimeError, ValueError) as error:
            if "unpack" in str(error):  # the wrong number of states
                raise
            return  # other parameter values may do better
    if rates.size != len(ode.states):
        raise InputError(
            f"{ode.name}: rates gives {rates.size} values for {len(ode.states)} states"
        )


def digest(model: Ode | str) -> str:
    """Changes with the functions' own code, though not with what they call or read."""

    def parts(code: CodeType) -> list[Any]:
        constants = [parts(x) if isinstance(x, CodeType) else x for x in code.co_consts]
        return [code.co_code, code.co_names, [x for x in constants if not isinstance(x, frozenset)]]

    if isinstance(model, str):
        return model
    return hashlib.sha256(repr([model.states, *map(parts, _code(model))]).encode()).hexdigest()[:12]


def _code(ode: Ode) -> list[CodeType]:
    functions = (ode.rates, ode.initial, ode.observe)
    return [code for function in functions if (code := getattr(function, "__code__", None))]


@contextmanager
def _trying(ode: Ode, seconds_each: float | None) -> Iterator[None]:
    files = [code.co_filename for code in _code(ode)]
    with blame_line(ode.name, files), _time_limit(seconds_each), np.errstate(all="ignore"):
        yield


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
def blame_line(name: str, files: Collection[str]) -> Iterator[None]:
    """Turn an exception of the user's code, in these files, into a message with its line."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit, _Stuck) as error:
        frames = traceback.extract_tb(error.__traceback__)
        places = [f"{f.filename}, line {f.lineno}" for f in frames if f.filename in files]
        line = getattr(error, "lineno", None)
        place = places[-1] if places else f"{name}, line {line}" if line else name
        kind = "" if isinstance(error, _Stuck) else f"{type(error).__name__}: "
        raise InputError(f"{place}: {kind}{getattr(error, 'msg', error)}") from None
