import pytest

from defib.base.errors import InputError
from defib.jobs.fit.measurements import read_experiment
from defib.jobs.fit.schema import ExperimentSection


def read(folder, states, heading, **keys):
    """Column k, from 1, holds k and k + 0.5."""
    numbers = range(1, heading.count(",") + 2)
    rows = [",".join(str(k + half) for k in numbers) for half in (0.0, 0.5)]
    (path := folder / "data.csv").write_text("\n".join([heading, *rows]))
    found = read_experiment("key", ExperimentSection(file=path, **keys), states, {})
    return found.times[0], {name: values[0] for name, values in found.measured.items()}


@pytest.mark.parametrize(
    ("states", "heading", "time", "columns"),
    [
        (["s", "S"], "time,S (mM)", 1, {"S": 2}),
        (["s", "S"], "time,S,s (mM)", 1, {"S": 2, "s": 3}),
        (["T", "V"], "t,V", 1, {"V": 2}),
        (["T", "V"], "T,V,t (d)", 3, {"T": 1, "V": 2}),
        (["T", "V"], "day,T,V", 1, {"T": 2, "V": 3}),
        (["virus"], "T,Virus", 1, {"virus": 2}),
    ],
)
def test_names_that_differ_only_in_case(tmp_path, states, heading, time, columns):
    assert read(tmp_path, states, heading) == (time, columns)


def test_a_column_that_two_states_could_claim_is_refused(tmp_path):
    with pytest.raises(InputError, match="'ca' could hold Ca or CA"):
        read(tmp_path, ["Ca", "CA"], "time,ca")


def test_a_temperature_is_not_taken_for_the_time(tmp_path):
    with pytest.raises(InputError, match=r"name one in key\.time"):
        read(tmp_path, ["V"], "hours,T,V", columns={"V": "V"})
