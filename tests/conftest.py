import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

SHARED = Path(__file__).resolve().parents[2] / "shared"

# Open MPI otherwise refuses containers, where tests run as root on few cores.
OPEN_MPI_PERMISSIONS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
# Taken before any test starts MPI, which leaves variables that mislead a later launcher.
ENVIRONMENT = {**os.environ, **OPEN_MPI_PERMISSIONS}


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """Where the public files are there, a test on them must run."""
    report = yield
    public = any(name.startswith("shared_") for name in item.fixturenames)
    if report.skipped and public and SHARED.is_dir() and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"skipped although ../shared is there: {report.longrepr[2]}"
    return report


def shared_folder(name):
    if not (SHARED / name).is_dir():
        pytest.skip(f"needs ../shared/{name}: other people's files, not part of the repository")
    return SHARED / name


@pytest.fixture(scope="session")
def shared_data():
    return shared_folder("data")


@pytest.fixture(scope="session")
def shared_reference():
    return shared_folder("reference")


@pytest.fixture(scope="session")
def mpi_environment():
    return ENVIRONMENT


@pytest.fixture(scope="session")
def mpiexec():
    """Runs this Python with the given arguments on several ranks; gives a CompletedProcess."""
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    launcher = shutil.which("mpiexec", path=search)
    if launcher is None:
        pytest.skip("needs mpiexec")

    def run(ranks, *arguments, timeout=120, cwd=None):
        command = [launcher, "-n", str(ranks), sys.executable, *map(str, arguments)]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, cwd=cwd, env=ENVIRONMENT, text=True, **pipes) as process:
            try:
                output, errors = process.communicate(timeout=timeout)
            except subprocess.TimeoutExpired:
                process.terminate()  # Unlike a kill, this lets the launcher end its ranks.
                raise
        return subprocess.CompletedProcess(command, process.returncode, output, errors)

    return run
