"""Running the method of estimation that some options belong to."""

from defib.inference.adaptive import estimate_adaptively
from defib.inference.adjoint.method import estimate_by_adjoint
from defib.inference.fixed_segments import estimate_on_segments
from defib.inference.options import AdaptiveOptions, AdjointOptions, MethodOptions, SegmentOptions
from defib.inference.task import Finding, Task


def run_method(task: Task, options: MethodOptions) -> Finding:
    if isinstance(options, AdjointOptions):
        return estimate_by_adjoint(task, options)
    if isinstance(options, AdaptiveOptions):
        return estimate_adaptively(task, options)
    assert isinstance(options, SegmentOptions)
    return estimate_on_segments(task, options)
