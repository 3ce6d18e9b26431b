import signal

import pytest

import defib
from defib.base.errors import InputError
from defib.fitting import user_code

DECAY = "def rates(t, y, p):\n    return -p.k * y\n"


def check(folder, source):
    (folder / "model.py").write_text(source)
    (folder / "data.csv").write_text("t,y\n1,0.6\n2,0.37\n")
    (problem := folder / "decay.toml").write_text(
        '[fit]\nmodel_file = "model.py"\nstates = ["y"]\nparameters.k = { start = 1.0 }\n'
        'experiments = { file = "data.csv", initial = { y = 1.0 } }\n'
    )
    return defib.check(problem)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (DECAY.replace("t, y", "y, t"), "the time comes first"),
        (DECAY.replace("return", "slope ="), "rates must return a list"),
        (DECAY.replace("p.k", "p[0]"), "line 2: .*parameters go by name"),
        (DECAY + "def observe(t, y, p):\n    return y[0]\n", "observe must name its quantities"),
    ],
)
def test_habits_from_other_solvers_are_named(tmp_path, source, cause):
    with pytest.raises(InputError, match=cause):
        check(tmp_path, source)


def test_a_model_file_may_define_a_dataclass(tmp_path):
    dose = "import dataclasses\n@dataclasses.dataclass\nclass Dose:\n    size: 'float'\n"
    assert check(tmp_path, dose + DECAY)["measurements"] == 2


@pytest.mark.parametrize("function", ["rates(t, y, p)", "initial(p)", "observe(t, y, p)"])
def test_a_model_that_hangs_at_the_start_is_refused_with_its_line(tmp_path, monkeypatch, function):
    monkeypatch.setattr(user_code, "USUAL_SECONDS_EACH", 0.2)
    stuck = f"def {function}:\n    try:\n        sleep(20)\n    except Exception:\n        pass\n"
    with pytest.raises(InputError, match=r"line 6: still running after 0\.2 s"):
        check(tmp_path, "from time import sleep\n" + DECAY + stuck)
    assert signal.getsignal(signal.SIGALRM) == signal.SIG_DFL
    assert signal.getitimer(signal.ITIMER_REAL) == (0, 0)
