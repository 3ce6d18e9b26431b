import random

import numpy as np
import pytest

from defib.base.errors import InputError
from defib.signals.table import read_table

PLAIN = "time (ms),v\n0,-1.5\n1,2.25\n2,1234.5\n"
VALUES = [[0, -1.5], [1, 2.25], [2, 1234.5]]
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.fixture
def table(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        ("Zelle Nr. 3, 37 °C, März\n\n" + PLAIN).encode("cp1252"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "\n\n"),
        PLAIN.replace("\n", ",\n,,\n"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "  "),
        PLAIN.replace(",", " "),
        PLAIN.replace(",", " , "),
        PLAIN.replace("-", "−"),
        PLAIN.replace("1234.5", '"1,234.5"'),
        PLAIN.replace("time (ms),v", "time,v\nms,mV"),
        PLAIN.replace(",v", ",v\n-,-"),
        PLAIN.replace(",v", ",v\n---------"),
        PLAIN.replace("time (ms),v", "time_ms,v\n(ms),(mV)"),
        PLAIN + "End of export\n",
        "# " + PLAIN,
        "2024\n" + PLAIN,
        "Time,12:30\n" + PLAIN,
        "Sample rate,1000\n" + PLAIN,
        EUROPEAN,
        EUROPEAN.replace(";", "\t"),
        EUROPEAN.replace(";", " "),
        "sep=;\n" + EUROPEAN.replace("1234", "1.234"),
    ],
)
def test_ordinary_variations_read_alike(table, content):
    read = table(content)
    assert read.matrix().tolist() == VALUES
    assert (read.find("Time"), read.unit("time"), read.find("V")) == (0, "ms", 1)


def test_labels_missing_values_and_no_heading(table):
    read = table("name,x,y\nleft arm,1,NA\nV1,,2\nV2,3\n")
    assert read.labels("name") == ["left arm", "V1", "V2"]
    expected = [[1, np.nan], [np.nan, 2], [3, np.nan]]
    np.testing.assert_array_equal(read.matrix(allow_missing=True), expected)
    with pytest.raises(InputError, match="line 3, column 'x': the value is missing"):
        read.numbers("x")
    assert table("1.5 2\n3 4\n").names == ["", ""]
    assert table("time,1,2\n0,5,6\n1,7,8\n").names == ["time", "1", "2"]


def test_one_column_of_decimal_commas(table):
    assert table("v\n1,05\n-2,5\n").matrix().tolist() == [[1.05], [-2.5]]
    assert table("t,v\n1,5\n2,7\n").matrix().tolist() == [[1, 5], [2, 7]]
    assert table("1,5\n2,7\n", decimal=",").matrix().tolist() == [[1.5], [2.7]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("only words\nhere\n", "no rows of numbers"),
        (b"\x89PNG\x00\x00\x07", "not a text file"),
        ("1,5\n2,7\n", "line 1: '1,5' is ambiguous"),
        ("t\tv\n1\t1,234\n2\t5,678\n", "line 2: '1,234' is ambiguous"),
        ("t;v\n1;1,5\n2;2.5\n", "line 3 has a decimal point"),
        ("t,v\n0,1,5,3\n1,2,5,4\n", "names 2 columns"),
        ("t v\n0 1\n1\n2 3\n", "line 3 has 1 cells"),
        ("t,v\n#DIV/0!,1.5\n1,2.5\n2,3.5\n", "line 2, column 't': '#DIV/0!'"),
        ("t,v\n#N/A,1.5\n1,2.5\n2,3.5\n", "line 2, column 't': the value is missing"),
        ("0,1.5\n#REF!,2.5\n2,3.5\n", "line 2, column 1: '#REF!'"),
        ("V1,#REF!,2,3\nV2,4,5,6\nV3,7,8,9\n", "line 1, column 2: '#REF!'"),
        ("#VALUE!\n1.5\n2.5\n", "line 1, column 1: '#VALUE!'"),
        ("t,v\n0,1.x\n1,2.5\n2,3.5\n", "line 2, column 'v': '1.x'"),
        ("t,v\n0,1.5\n1,oops\n2,3.5\n", "line 3, column 'v': 'oops'"),
        ("t,v\n0,1.5\n1,inf\n2,3.5\n", "not a finite number"),
    ],
)
def test_refusals_name_the_cause(table, content, cause):
    with pytest.raises(InputError, match=cause):
        table(content).matrix()


def test_mangled_text_gives_a_table_or_an_input_error(table):
    generator = random.Random(0)
    pieces = [*"0123456789,,;;..\t\n\n\n -e\"'#|()é", "nan", "1e999", "time", "\r"]
    outcomes = set()
    for _ in range(600):
        text = list(generator.choice([PLAIN, EUROPEAN, "1,5\n2,05\n", ""]))
        for _ in range(generator.randint(1, 8)):
            at = generator.randint(0, len(text))
            text[at : at + generator.randint(0, 3)] = generator.choice(pieces)
        try:
            read = table("".join(text))
            assert len(read.matrix(allow_missing=True)) == len(read.labels(0)) > 0
            outcomes.add("read")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


def test_raised_digits_name_a_column_but_join_no_number(table):
    read = table("t,Ca²⁺\n1,5\n2,10³\n3,7\n")
    with pytest.raises(InputError, match=r"line 3, column 'Ca2\+': '10\^3' is not"):
        read.numbers("Ca²⁺")
