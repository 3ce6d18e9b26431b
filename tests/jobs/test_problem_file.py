import math
from typing import Literal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import Field, PositiveFloat, model_validator

from defib.base.errors import InputError
from defib.jobs.overrides import parse_assignments
from defib.jobs.problem_file import FilePath, Section, job_of, read_problem, write_problem


class Disc(Section):
    centre: tuple[float, float]
    radius: PositiveFloat


class Box(Section):
    corners: list[float]


class Electrode(Section):
    shape: Box | Disc | None = None
    lower: float = Field(-math.inf, allow_inf_nan=True)
    upper: float | list[float] = 100.0

    @model_validator(mode="after")
    def ordered(self):
        if np.any(self.lower > np.array(self.upper)):
            raise ValueError("lower is above upper")
        return self


class Time(Section):
    step_ms: PositiveFloat
    scheme: Literal["fast", "exact"] = "fast"


class Problem(Section):
    name: str = ""
    mesh: FilePath | None = None
    time: Time
    electrodes: tuple[Electrode, ...] = ()


TEXT = """\
name = "cœur"
mesh = "mes données/a.vtu"
[time]
step_ms = 0.04
[[electrodes]]
shape = { centre = [0, 1], radius = 0.5 }
"""


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "un problème.toml"
    path.write_text(TEXT, encoding="utf-8")
    return path


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_change_nothing(path, encoding, line_end):
    expected = read_problem(path, Problem)
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_problem(path, Problem) == expected
    assert expected.name == "cœur"


def test_no_break_spaces_are_spaces(path):
    path.write_text("[time]\n\u00a0step_ms\u00a0=\u00a02", encoding="utf-8")
    assert read_problem(path, Problem).time.step_ms == 2


def test_paths_are_relative_to_the_file_with_either_slash(path):
    expected = path.parent.resolve() / "mes données" / "a.vtu"
    assert read_problem(path, Problem).mesh == expected
    assert read_problem(path, Problem, {"mesh": "mes données\\a.vtu"}).mesh == expected


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("time.stepms=1", "time.stepms: unknown key; did you mean step_ms?"),
        ("time.step=1", "time.step: unknown key; did you mean step_ms?"),
        ("scheme=fast", "did you mean time.scheme?"),
        ("time.zzz=1", "the keys here are step_ms, scheme"),
        ("time.step_ms=", "time.step_ms: is required but missing"),
        ("time.step_ms=-1", "time.step_ms: should be greater than 0, not -1"),
        ("time.step_ms=nan", "time.step_ms: should be a finite number"),
        ("time.step_ms=true", "time.step_ms: should be a number, not true or false"),
        ("time.step_ms=0,04", "time.step_ms: should be a number, not '0,04'"),
        ("time.scheme=slow", "time.scheme: should be 'fast' or 'exact', not 'slow'"),
        ("time=3", "time: should be a table"),
        ("electrodes.0.upper=inf", "electrodes.0.upper: should be a finite number"),
        ("electrodes.0.upper=[1, 'x']", "electrodes.0.upper.1: should be a number"),
        ("electrodes.0.lower=200", "electrodes.0: lower is above upper"),
        ("electrodes.0.shape.radius=0", "electrodes.0.shape.radius: should be greater than 0"),
        ("electrodes[0].shape.radus=1", "shape.radus: unknown key; did you mean radius?"),
        ("electrodes.1.upper=1", "electrodes is a list of 1"),
        ("name.first=1", "name is a single value"),
        ("electrodes=[1,", "is not a TOML list"),
        ("name", "expected KEY=VALUE"),
        ("format_version=2", "reads version 1, not 2"),
    ],
)
def test_a_wrong_value_is_named_with_its_cause(path, assignment, message):
    with pytest.raises(InputError) as caught:
        read_problem(path, Problem, parse_assignments([assignment]))
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a = 1\nstep = 0,04\n", "line 2.*use a decimal point"),
        ("name = “x”\n".encode(), "straight quotes"),
        (b"", "holds no settings"),
        (b"\x89PNG\0\0", "not a text file"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
        (b"#" * (4 * 2**20 + 1), "limit of 4 MiB"),
    ],
    ids=range(6),
)
def test_a_file_that_is_not_toml_is_refused(path, content, message):
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"un problème.toml.*{message}"):
        read_problem(path, Problem)


def test_overrides_take_toml_plain_text_and_arrays(path):
    overrides = parse_assignments(["time.scheme=exact", "electrodes.0.upper = 5", "name=a=b"])
    problem = read_problem(path, Problem, overrides | {"electrodes.0.shape.centre": np.ones(2)})
    assert (problem.time.scheme, problem.name) == ("exact", "a=b")
    assert (problem.electrodes[0].upper, problem.electrodes[0].shape.centre) == (5, (1, 1))


def test_the_resolved_problem_reads_back_from_another_folder(path):
    problem = read_problem(path, Problem, {"time.step_ms": 0.1 + 0.2})
    written = path.parent / "results" / "run" / "problem.toml"
    written.parent.mkdir(parents=True)
    write_problem(written, problem)
    assert read_problem(written, Problem) == problem
    assert '"../../mes données/a.vtu"' in written.read_text(encoding="utf-8")


def test_the_job_follows_from_the_tables(path):
    jobs = [job_of(path, extra) for extra in (None, {"fit.seed": 1}, {"estimate": {}})]
    assert jobs == ["pulse", "fit", "estimate"]


KEYS = st.sampled_from(["time", "step_ms", "electrodes", "0", "-1", "", "shape", "mesh", "²"])
VALUES = st.sampled_from(["1", "[]", "{}", "[{}]", "1979-05-27", "9" * 5000]) | st.text(max_size=8)


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(st.lists(KEYS, min_size=1, max_size=4), VALUES, st.integers(0, 120), st.binary(max_size=2))
def test_any_input_gives_settings_or_an_input_error(tmp_path_factory, keys, value, place, noise):
    path = tmp_path_factory.getbasetemp() / "fuzzed.toml"
    path.write_bytes(TEXT.encode()[:place] + noise + TEXT.encode()[place:])
    try:
        problem = read_problem(path, Problem, parse_assignments([f"{'.'.join(keys)}={value}"]))
    except InputError as error:
        assert len(str(error)) < 400
    else:
        assert problem.time.step_ms > 0
