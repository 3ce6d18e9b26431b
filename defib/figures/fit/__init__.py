"""The figures of a fit, drawn from its result folder alone."""

from pathlib import Path

from defib.figures.stored import read_summary

__all__ = ["draw"]


def draw(folder: Path) -> dict[str, str]:
    """Write the figures. Returns their captions by file name."""
    from defib.figures.fit import comparison, diagnostics, recordings

    summary = read_summary(folder)
    if not summary.get("parameters"):
        return {}
    draw_data = {
        "phases": comparison.draw_phases,
        "ode": comparison.draw_experiments,
        "polymerase": comparison.draw_yields,
        "recordings": recordings.draw_recordings,
    }[summary["data"]]
    captions = draw_data(folder, summary) | diagnostics.draw_parameters(folder, summary)
    if (folder / "restitution.csv").is_file():
        captions |= diagnostics.draw_restitution(folder)
    return captions | diagnostics.draw_convergence(folder)
