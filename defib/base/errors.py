"""The failures and warnings that users are meant to read."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches


class DefibError(Exception):
    """A failure whose message names its cause; the command prints it without a traceback."""

    exit_status = 1


class InputError(DefibError, ValueError):
    """A file, key or argument is wrong."""

    exit_status = 2
    #: Whether the message already names the key or argument.
    placed = False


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


_FILE: ContextVar[tuple[str, Mapping[str, str]] | None] = ContextVar("file", default=None)


@contextmanager
def worded_for_file(path: object, keys: Mapping[str, str]) -> Iterator[None]:
    """Within the block, messages name this problem file, and its `keys` in place of arguments."""
    token = _FILE.set((f"{path}: ", keys))
    try:
        yield
    finally:
        _FILE.reset(token)


def named(argument: str) -> str:
    """A dotted argument as the user wrote it: itself, or the problem file's key for it."""
    keys = (_FILE.get() or ("", {}))[1]
    first, dot, rest = argument.partition(".")
    return keys.get(argument) or keys.get(first, first) + dot + rest


def place(argument: str) -> str:
    """`named`, after the problem file's path if there is one."""
    return (_FILE.get() or ("",))[0] + named(argument)


@contextmanager
def blame(argument: str) -> Iterator[None]:
    """Put the argument's `place` before an InputError of the block that has none yet."""
    try:
        yield
    except InputError as error:
        if not error.placed:
            error.args, error.placed = (f"{place(argument)}: {error}",), True
        raise


def check_all(checks: Mapping[str, Callable[[], object]]) -> None:
    """Run the check of each argument, and raise the faults of all as one InputError."""
    faults = []
    for argument, check in checks.items():
        try:
            with blame(argument):
                check()
        except InputError as error:
            faults.append(str(error))
    if faults:
        together = InputError("\n".join(dict.fromkeys(faults)))
        together.placed = True
        raise together
