"""The methods of estimation, by name. A new one needs only a line here."""

import importlib
from dataclasses import dataclass
from typing import TYPE_CHECKING

from defib.estimate.options import AdaptiveOptions, SegmentOptions
from defib.optimize.options import Options

if TYPE_CHECKING:
    from defib.estimate.task import Estimate, Task


@dataclass(frozen=True)
class Method:
    """Its function(task, options) is imported on use, so that checking a problem stays quick."""

    options: type[Options]
    module: str
    function: str

    def run(self, task: "Task", options: Options) -> "Estimate":
        module = importlib.import_module(f"defib.estimate.{self.module}")
        return getattr(module, self.function)(task, options)


METHODS = {
    "adaptive": Method(AdaptiveOptions, "adaptive", "estimate_adaptively"),
    "segments": Method(SegmentOptions, "fixed_segments", "estimate_on_segments"),
}
DEFAULT_METHOD = "adaptive"
