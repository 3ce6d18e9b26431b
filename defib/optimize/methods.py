"""The methods by name."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from pydantic import ValidationError

from defib.base.errors import InputError
from defib.optimize import bobyqa, cma_es, compass, dops, least_squares, surrogate_search
from defib.optimize import options as known


class Method(NamedTuple):
    #: Called with a `Search` and the options; returns an `Ending`.
    run: Any
    options: type[known.Options]
    needs_box: bool = False
    needs_residuals: bool = False


METHODS = {
    "least_squares": Method(least_squares.run, known.LeastSquaresOptions, needs_residuals=True),
    "bobyqa": Method(bobyqa.run, known.BobyqaOptions),
    "cmaes": Method(cma_es.run, known.CmaOptions),
    "gp": Method(surrogate_search.run, known.GaussianProcessOptions, needs_box=True),
    "dops": Method(dops.run, known.DopsOptions, needs_box=True),
    "multiswitch_dops": Method(dops.run, known.MultiswitchOptions, needs_box=True),
    "compass": Method(compass.run_plain, known.CompassOptions),
    "golden_compass": Method(compass.run_golden, known.GoldenCompassOptions),
    "hybrid_compass": Method(compass.run_hybrid, known.CompassOptions),
    "front_track_compass": Method(compass.run_front_track, known.FrontTrackOptions),
}


def check_options(method: str, options: Mapping[str, Any] | None = None) -> known.Options:
    """The method's options with their defaults. Raises `InputError` for a wrong one."""
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}; {_hint(method, METHODS)}")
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
