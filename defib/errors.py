"""The failures and warnings that users are meant to read."""

import warnings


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
