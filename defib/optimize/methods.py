"""The methods that need no derivatives, by name."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from pydantic import ValidationError

from defib.base.errors import InputError
from defib.optimize import bobyqa, cma_es, compass, dops, least_squares, surrogate_search
from defib.optimize import options as known


class SearchMethod(NamedTuple):
    #: Called with a `CostSearch` and the options; returns an `Ending`.
    run: Any
    options: type[known.Options]
    needs_box: bool = False
    needs_residuals: bool = False


METHODS = {
    "least_squares": SearchMethod(
        least_squares.run, known.LeastSquaresOptions, needs_residuals=True
    ),
    "bobyqa": SearchMethod(bobyqa.run, known.BobyqaOptions),
    "cmaes": SearchMethod(cma_es.run, known.CmaOptions),
    "gp": SearchMethod(surrogate_search.run, known.GaussianProcessOptions, needs_box=True),
    "dops": SearchMethod(dops.run, known.DopsOptions, needs_box=True),
    "multiswitch_dops": SearchMethod(dops.run, known.MultiswitchOptions, needs_box=True),
    "compass": SearchMethod(compass.run_plain, known.CompassOptions),
    "golden_compass": SearchMethod(compass.run_golden, known.GoldenCompassOptions),
    "hybrid_compass": SearchMethod(compass.run_hybrid, known.CompassOptions),
    "front_track_compass": SearchMethod(compass.run_front_track, known.FrontTrackOptions),
}


def check_options(
    method: str, options: Mapping[str, Any] | None = None, others: Iterable[str] = ()
) -> known.Options:
    """The method's options with their defaults. Raises `InputError` for a wrong one."""
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}; {_hint(method, [*METHODS, *others])}")
    model = METHODS[method].options
    for key in options or {}:
        if key not in model.model_fields:
            raise InputError(f"{method} has no option {key!r}; {_hint(key, model.model_fields)}")
    try:
        return model(**(options or {}))
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(
            f"option {first['loc'][0]!r} of {method}: {first['msg']}, not {first['input']!r}"
        ) from None


def _hint(word: str, choices: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(str(word).lower(), list(choices), n=1)
    listing = "the choices are " + ", ".join(choices)
    return f"did you mean {nearest[0]!r}? ({listing})" if nearest else listing
