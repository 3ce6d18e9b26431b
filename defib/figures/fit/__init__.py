"""The figures of a fit, drawn from its result folder alone."""

from defib.figures.content import Report

__all__ = ["draw"]


def draw(report: Report) -> dict[str, str]:
    """Write the figures. Returns their captions by file name."""
    from defib.figures.fit import comparison, diagnostics, recordings

    summary = report.summary
    if not summary.get("parameters"):
        return {}
    draw_data = {
        "phases": comparison.draw_phases,
        "ode": comparison.draw_experiments,
        "polymerase": comparison.draw_yields,
        "restitution": comparison.draw_durations,
        "recordings": recordings.draw_recordings,
    }[summary["data"]]
    captions = draw_data(report, summary) | diagnostics.draw_parameters(report, summary)
    if report.has("restitution.csv"):
        captions |= diagnostics.draw_restitution(report)
    return captions | diagnostics.draw_convergence(report)
