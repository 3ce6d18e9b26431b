"""How long-running code tells its caller where it is."""

from collections.abc import Callable

#: Called with a stage ("initial wave", "T = 17.6 ms") and a short line about its present state.
Progress = Callable[[str, str], None]


def silent(stage: str, detail: str) -> None:
    """Report nothing."""
