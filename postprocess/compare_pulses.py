"""Draw the pulses of several results in one figure, with a panel for each electrode."""

import argparse
from pathlib import Path

import numpy as np

from defib.base.errors import DefibError
from defib.figures.pulse.waveform import electrode_columns, label_pulse_axis, plot_steps
from defib.figures.stored import Table, read_summary, read_table
from defib.figures.style import COLOURS, figure, literal


def legend_label(folder: Path, pulse: Table) -> str:
    steps = pulse["end_ms"] - pulse["start_ms"]
    norm = np.sqrt(sum(steps @ pulse[name] ** 2 for name in electrode_columns(pulse)))
    fails = ", does not defibrillate" if read_summary(folder).get("defibrillated") is False else ""
    name = literal(folder.resolve().name)
    return rf"{name}: $T$ = {pulse['end_ms'][-1]:.4g} ms, $\Vert u \Vert$ = {norm:.4g}{fails}"


def compare(folders: list[Path], out: Path) -> None:
    pulses = [read_table(folder / "pulse.csv") for folder in folders]
    names = max(map(electrode_columns, pulses), key=len)
    with figure(out, 7, 1.4 + 1.8 * len(names) + 0.2 * len(folders)) as drawing:
        axes = drawing.subplots(len(names), sharex=True, squeeze=False)[:, 0]
        for axis, name in zip(axes, names, strict=True):
            for index, pulse in enumerate(pulses):
                if name in pulse:
                    plot_steps(axis, pulse, name, color=COLOURS[index % len(COLOURS)])
            label_pulse_axis(axis)
            axis.set_ylabel(f"current $u_{{{name[1:]}}}$")
            axis.label_outer()
        labels = list(map(legend_label, folders, pulses))
        drawing.legend(axes[0].patches, labels, loc="outside upper right")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", nargs="+", type=Path, help="result folders with a pulse.csv")
    parser.add_argument("--out", type=Path, default=Path("pulses.png"), help="PNG, PDF or SVG")
    arguments = parser.parse_args()
    if arguments.out.suffix.lower() not in (".png", ".pdf", ".svg"):
        parser.error("--out should end in .png, .pdf or .svg")
    try:
        compare(arguments.results, arguments.out)
    except DefibError as error:
        parser.exit(error.exit_status, f"error: {error}\n")
    print(arguments.out)


if __name__ == "__main__":
    main()
