"""The methods of estimation, by name. A new one needs only a line here."""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from defib.base.errors import InputError
from defib.geometry.names import choices
from defib.inference.adjoint.options import AdjointOptions
from defib.inference.options import AdaptiveOptions, SegmentOptions
from defib.optimize.options import Options

if TYPE_CHECKING:
    from defib.inference.task import Estimate, Task


@dataclass(frozen=True)
class Method:
    """Its function(task, options) is imported on use, so that checking a problem stays quick."""

    options: type[Options]
    module: str
    function: str

    def run(self, task: "Task", options: Options) -> "Estimate":
        module = importlib.import_module(f"defib.inference.{self.module}")
        return getattr(module, self.function)(task, options)


METHODS = {
    "adjoint": Method(AdjointOptions, "adjoint.method", "estimate_by_adjoint"),
    "adaptive": Method(AdaptiveOptions, "adaptive", "estimate_adaptively"),
    "segments": Method(SegmentOptions, "fixed_segments", "estimate_on_segments"),
}
DEFAULT_METHOD = "adjoint"


def method_options(method: str, given: Mapping[str, Any]) -> Options:
    """The method's options with their defaults. Raises `InputError` for a wrong one."""
    model = METHODS[method].options
    for key in given.keys() - model.model_fields.keys():
        raise InputError(f"'{method}' has no option '{key}'; {choices(key, model.model_fields)}")
    try:
        return model(**given)
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ").removeprefix("Input ")
        raise InputError(" ".join([*map(str, first["loc"][:1]), cause])) from None
