"""The data files of a fit, read into what `defib.fitting` takes."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError, warn
from defib.fitting.experiments import Experiment
from defib.fitting.ode import Ode
from defib.fitting.polymerase import BASES
from defib.jobs.fit.parameters import require_known
from defib.jobs.fit.schema import ExperimentSection, RecordingSection, YieldsSection
from defib.signals.preparation import Overrides, Prepared, prepare
from defib.signals.recording import read_recording
from defib.signals.spelling import split_unit
from defib.signals.table import Table, read_table

_LONGEST_SEQUENCE = 1000


def read_prepared(section: RecordingSection) -> Prepared:
    reading = {"rate", "column", "variable", "sweep", "time_unit", "decimal"}
    recording = read_recording(section.file, **section.model_dump(include=reading))
    choices = section.model_dump(include={field.name for field in fields(Overrides)})
    return prepare(recording, Overrides(**choices))


def read_experiment(
    key: str, section: ExperimentSection, ode: Ode, quantities: Sequence[str]
) -> Experiment:
    """`quantities` are what the model can be compared in; `key` names the section in messages."""
    _check_names(key, section, ode, quantities)
    table = read_table(section.file, decimal=section.decimal)
    columns = {name: _position(table, column) for name, column in section.columns.items()}
    columns = columns or _columns_by_name(table, quantities)
    time = _time_column(key, section, table, columns)
    times = table.numbers(time)
    if times.min() < section.start_time:
        raise InputError(
            f"{table.path}, line {table.line(int(times.argmin()))}: time {times.min():g} lies "
            f"before {key}.start_time = {section.start_time:g}"
        )
    measured = {name: table.numbers(column, allow_missing=True) for name, column in columns.items()}
    weights: dict[str, Floats | float] = {}
    for name, weight in section.weights.items():
        require_known(f"{key}.weights", name, measured, "measured quantity")
        is_column = isinstance(weight, str)
        weights[name] = _weights(table, str(weight), measured[name]) if is_column else float(weight)
    experiment = Experiment(
        times, measured, weights, section.initial, section.conditions, section.start_time
    )
    if not any(experiment.weight(name).any() for name in measured):
        raise InputError(f"{table.path}: every measurement is missing or has the weight 0")
    return experiment


def _time_column(
    key: str, section: ExperimentSection, table: Table, columns: dict[str, int]
) -> int:
    """The stated column, the one named time, or the only one that is left."""
    weights = [table.index(name) for name in section.weights.values() if isinstance(name, str)]
    taken = [*columns.values(), *weights]
    left = [i for i in range(len(table.names)) if i not in taken and table.is_numeric(i)]
    time = _named_time(table) if section.time is None else _position(table, section.time)
    if time is None and len(left) != 1:
        raise InputError(f"{table.path}: no column is named time; name one in {key}.time")
    if time in taken:
        raise InputError(f"{table.path}: one column cannot be both the time and data")
    time = left[0] if time is None else time
    if not section.columns and (unused := [table.names[i] for i in left if i != time]):
        warn(f"{table.path}: not fitted, as the model has nothing so named: {', '.join(unused)}")
    return time


def _named_time(table: Table) -> int | None:
    """A capital T is as often a temperature or a state, so it does not name the time."""
    bare = [split_unit(heading)[0] for heading in table.names]
    return table.find("time", "t") if "t" in bare else table.find("time")


def _check_names(key: str, section: ExperimentSection, ode: Ode, quantities: Sequence[str]) -> None:
    for name in section.columns:
        require_known(f"{key}.columns", name, quantities, "state or observed quantity")
    for name in section.initial:
        require_known(f"{key}.initial", name, ode.states, "state")
    for name in section.conditions:
        require_known(f"{key}.conditions", name, ode.parameters, "parameter")
    for value in [*section.initial.values(), *section.conditions.values()]:
        if isinstance(value, str):
            require_known(key, value, ode.parameters, "parameter")
    if ode.initial is None and (unset := [s for s in ode.states if s not in section.initial]):
        raise InputError(
            f"{key}.initial: no value for {', '.join(unset)}; give a number or a parameter's name, "
            "or define initial(p) in the model file"
        )


def _position(table: Table, column: int | str) -> int:
    return table.index(column if isinstance(column, str) else column - 1)


def _columns_by_name(table: Table, quantities: Sequence[str]) -> dict[str, int]:
    found = {name: index for name in quantities if (index := table.find(name)) is not None}
    # With states s and S, the column S belongs to S alone; and the column t not to a state T.
    exact = {n: i for n, i in found.items() if n in (table.names[i], split_unit(table.names[i])[0])}
    claimed = {*exact.values(), _named_time(table)}
    found = {name: index for name, index in found.items() if name in exact or index not in claimed}
    for index in found.values():
        if len(rivals := [name for name in found if found[name] == index]) > 1:
            raise InputError(
                f"{table.path}: the column '{table.names[index]}' could hold "
                f"{' or '.join(rivals)}; say which in 'columns'"
            )
    if not found:
        raise InputError(
            f"{table.path}: no column is named like one of {', '.join(quantities)}; "
            "say which column holds which in 'columns'"
        )
    return found


def _weights(table: Table, column: str, measured: Floats) -> Floats:
    weights = table.numbers(column, allow_missing=True)
    if (bad := ~(weights >= 0) & ~np.isnan(measured)).any():
        line = table.line(int(bad.argmax()))
        raise InputError(f"{table.path}, line {line}: weight '{column}' is negative or missing")
    return weights


def read_yields(section: YieldsSection) -> tuple[list[str], Floats]:
    table = read_table(section.file)
    sequences = [label.upper().replace("U", "T") for label in table.labels("sequence")]
    yields = table.numbers("yield", allow_missing=True)
    for row, (sequence, share) in enumerate(zip(sequences, yields, strict=True)):
        place = f"{table.path}, line {table.line(row)}"
        if not 2 <= len(sequence) <= _LONGEST_SEQUENCE or set(sequence) - set(BASES):
            raise InputError(
                f"{place}: a sequence is 2 to {_LONGEST_SEQUENCE} of the letters {BASES}"
            )
        if share < 0 or share > 1:
            raise InputError(f"{place}: a yield is a share from 0 to 1, not {share:g}")
    known = np.flatnonzero(~np.isnan(yields))
    return [sequences[row] for row in known], yields[known]
