"""The failures and warnings that users are meant to read."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class DefibError(Exception):
    """A failure whose message names its cause; the command prints it without a traceback."""

    exit_status = 1


class InputError(DefibError, ValueError):
    """A file, key or argument is wrong."""

    exit_status = 2


class SolverError(DefibError, RuntimeError):
    """A solver diverged or did not converge."""

    exit_status = 3


class DefibWarning(UserWarning):
    """Something that does not stop the run but may make its result wrong."""


def warn(message: str) -> None:
    warnings.warn(message, DefibWarning, stacklevel=2)


def suggestion(typed: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else all of them."""
    names = list(known)
    near = [name for word in (typed, typed.lower()) for name in get_close_matches(word, names)]
    return f"did you mean '{near[0]}'?" if near else f"there are {', '.join(names)}"
