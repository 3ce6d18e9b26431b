"""A design split over two hosts, which are network namespaces joined by a cable of their own."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import defib

SPIRAL = Path(__file__).parents[1] / "jobs/pulse/spiral.toml"
SHORT = {"design.duration": 3, "design.iterations": 4, "design.newton": "exact"}
ADDRESSES = "192.0.2.1", "192.0.2.2"  # reserved for examples, and seen by nothing else
SPACES, OWN_DEVICES = ("--net", "--uts", "--mount"), "mount -t sysfs sysfs /sys"
HYDRA = shutil.which("mpiexec.hydra", path=Path(sys.executable).parent)
#: MPICH would otherwise notice that the hosts share their memory.
OVER_TCP = {"MPIR_CVAR_NOLOCAL": "1", "UCX_TLS": "tcp,self", "FI_PROVIDER": "tcp"}


def on(host):
    return ["nsenter", *SPACES, f"--target={host.pid}"]


@pytest.fixture
def hosts():
    tools = HYDRA and all(map(shutil.which, ("unshare", "nsenter", "ip")))
    if not tools or subprocess.call(["unshare", *SPACES, *OWN_DEVICES.split()]):
        pytest.skip("needs MPICH, iproute2 and the right to make network namespaces")
    command = ["unshare", *SPACES, "sh", "-c", f"{OWN_DEVICES}; echo; exec cat"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, **pipes) as one, subprocess.Popen(command, **pipes) as two:
        one.stdout.readline(), two.stdout.readline()
        cable = f"ip link add cable type veth peer name cable netns {two.pid}"
        subprocess.run([*on(one), *cable.split()], check=True)
        for host, address in zip((one, two), ADDRESSES, strict=True):
            steps = f"hostname {address}; ip address add {address}/24 dev cable"
            steps += "; ip link set cable up; ip link set lo up"
            subprocess.run([*on(host), "sh", "-ec", steps], check=True)
        # The kernel reports a link as running a little later, and MPI ignores it until then.
        wait = "until ip link show cable | grep -q 'state UP'; do sleep 0.05; done"
        for host in (one, two):
            subprocess.run([*on(host), "sh", "-c", wait], check=True, timeout=30)
        yield one, two


def packets(host):
    rows = Path(f"/proc/{host.pid}/net/dev").read_text().split()
    return int(rows[rows.index("cable:") + 2])


def test_a_killed_rank_ends_the_job_which_then_resumes_alone(hosts, tmp_path, mpi_environment):
    remote = tmp_path / "remote-shell"
    remote.write_text(f'#!/bin/sh\nshift\nexec {" ".join(on(hosts[1]))} sh -c "$*"\n')
    remote.chmod(0o755)
    out, settings = tmp_path / "out", SHORT | {"solver.mesh_ranks": 2, "design.iterations": 99}
    command = [
        *on(hosts[0]),
        HYDRA,
        "-launcher",
        "rsh",
        "-launcher-exec",
        remote,
        "-iface",
        "cable",
    ]
    command += ["-hosts", ",".join(ADDRESSES), "-n", "2"]
    command += ["sh", "-c", f'echo $$ > {tmp_path}/rank$PMI_RANK; exec "$@"', "sh"]
    command += [sys.executable, "-m", "defib", "design", SPIRAL, "--out", out, "--quiet"]
    command += [f"--set={key}={value}" for key, value in settings.items()]
    options = {"env": mpi_environment | OVER_TCP, "stdin": subprocess.DEVNULL}
    with subprocess.Popen(command, **options) as job:
        try:
            deadline = time.monotonic() + 300
            while not (out / "checkpoint.npz").exists():
                assert job.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.01)
            ranks = [int((tmp_path / f"rank{k}").read_text()) for k in (0, 1)]
            networks = [os.readlink(f"/proc/{pid}/ns/net") for pid in ranks]
            os.kill(ranks[1], signal.SIGKILL)
            deadline = time.monotonic() + 20
            while job.poll() is None or Path(f"/proc/{ranks[0]}/ns/net").exists():
                assert time.monotonic() < deadline
                time.sleep(0.01)
            assert job.returncode != 0
        finally:
            job.terminate()
    assert networks == [os.readlink(f"/proc/{host.pid}/ns/net") for host in hosts]
    assert packets(hosts[1]) > 1000

    whole = defib.design(SPIRAL, out=tmp_path / "whole", overrides=SHORT).summary
    resumed = defib.design(SPIRAL, out=out, overrides=SHORT | {"solver.threads": 2}, resume=True)
    assert resumed.summary["objective"] == pytest.approx(whole["objective"], rel=1e-8)
