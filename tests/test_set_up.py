"""Which DOLFINx the scripts take, with stand-ins for the installers."""

import subprocess
from pathlib import Path

import pytest

STAND_INS = """
set -euo pipefail
source "$1"
find_conda() { [[ -n $CONDA ]] && echo "$CONDA"; }
find_wheel_python() { echo python; }
pip_install() { :; }
set_up_wheel() { make_venv true; }
link_checkout() { mkdir -p "$venv/bin" && ln -s /bin/true "$venv/bin/python" && echo built; }
activate auto
echo "$route"
"""


def set_up(folder, conda):
    script = Path(__file__).parents[1] / "scripts/set_up.sh"
    environment = {"PATH": "/usr/bin:/bin", "DEFIB_VENV": str(folder / "env"), "CONDA": conda}
    command = ["bash", "-c", STAND_INS, "-", script]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    return run.stdout.strip(), "built" in run.stderr


@pytest.mark.parametrize(("conda", "route"), [("true", "conda"), ("false", "wheel"), ("", "wheel")])
def test_conda_comes_first_and_a_checkout_keeps_its_route(tmp_path, conda, route):
    assert set_up(tmp_path, conda) == (route, True)
    assert set_up(tmp_path, "true") == set_up(tmp_path, "") == (route, False)
