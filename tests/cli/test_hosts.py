"""Sweeps over several processes. Real ones meet on loopback, with no cluster detection."""

import contextlib
import csv
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pytest

from bgn_jax.cli.hosts import join_hosts
from tests.cli.test_sweep import GRID, final_nodes


@contextlib.contextmanager
def two_processes(words, **variables):
    if not socket.gethostbyname(socket.gethostname()).startswith("127."):
        pytest.skip("the collectives would leave loopback, since they use the host name")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    environment |= {"JAX_COORDINATOR_BIND_ADDRESS": address, "JAX_PLATFORMS": "cpu"} | variables
    command = [sys.executable, "-m", "bgn_jax", "sweep", "grid.toml", *words.split()]
    command += ["--coordinator", address, "--processes", "2", "--process-id"]
    with contextlib.ExitStack() as stack:
        processes = []
        for index in "01":
            process = subprocess.Popen(
                [*command, index], env=environment, stderr=subprocess.PIPE, text=True
            )
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        yield processes


@pytest.mark.slow
def test_two_processes_stop_on_sigterm_and_resume_to_the_result_of_one(bgn):
    Path("grid.toml").write_text(GRID.replace("steps = 10", "steps = 3000"))
    with two_processes("--chunk 5 -o two") as (first, second):
        while first.poll() is None and not Path("two/chunk-000001.npz").exists():
            time.sleep(0.002)
        second.send_signal(signal.SIGTERM)
        assert second.wait(5) == 128 + signal.SIGTERM
        assert first.wait(20) == 1
        assert "Start all of them again to resume" in first.stderr.read()
    assert not Path("two/summary.csv").exists()
    with two_processes("--chunk 5 -o two") as processes:
        assert [process.wait(240) for process in processes] == [0, 0]
        assert "of 15 chunks are done" in processes[0].stderr.read()
    bgn("sweep grid.toml --chunk 5 -o one")
    np.testing.assert_array_equal(final_nodes("two"), final_nodes("one"))


@pytest.mark.slow
def test_a_process_may_finish_long_before_another(bgn):
    """Its patience at a collective is cut to less than the other's compiled loop takes."""
    Path("grid.toml").write_text("time = [1e7, 0.1]\nsteps = 30000\n[shapes.circle]")
    flags = "--xla_cpu_collective_timeout_seconds=4"
    with two_processes("--degree 2 --elements 2048 -o out", XLA_FLAGS=flags) as processes:
        assert [process.wait(240) for process in processes] == [0, 0]
    assert ",extinct," in Path("out/summary.csv").read_text()


@pytest.mark.slow
def test_tracked_members_are_shared_out(bgn):
    Path("grid.toml").write_text("time = 0.3\ntol = 1e-3\n[shapes.circle]\nradius = [0.5, 1, 2]")
    with two_processes("--track --chunk 2 -o two") as processes:
        assert [process.wait(240) for process in processes] == [0, 0]
    rows = csv.DictReader(Path("two/summary.csv").read_text().splitlines())
    areas = [float(own["area"]) for own in rows]
    assert areas == pytest.approx([0, 0.4 * np.pi, 3.4 * np.pi], rel=5e-3)


@pytest.fixture
def joined(monkeypatch):
    """The keywords of the call to `initialize` in an srun of four tasks, or None without one."""
    for name in [*os.environ]:
        if name.startswith("SLURM_") or name in ("CUDA_VISIBLE_DEVICES", "JAX_LOCAL_DEVICE_IDS"):
            monkeypatch.delenv(name)

    def join(flags=(None, None, None), gpus=None, **slurm):
        calls = []
        monkeypatch.setattr(jax.distributed, "initialize", lambda *_, **own: calls.append(own))
        for name, value in ({"STEP_NUM_TASKS": 4, "PROCID": 0, "LOCALID": 0} | slurm).items():
            monkeypatch.setenv(f"SLURM_{name}", str(value))
        if gpus:
            monkeypatch.setenv("CUDA_VISIBLE_DEVICES", gpus)
        join_hosts(*flags)
        return calls[0] if calls else None

    return join


@pytest.mark.parametrize(
    ("environment", "ids"),
    [
        ({"STEP_TASKS_PER_NODE": "1(x4)", "gpus": "0,1,2,3"}, []),
        ({"STEP_NUM_NODES": 4}, []),
        ({"STEP_TASKS_PER_NODE": "4", "LOCALID": 2, "GPUS_PER_TASK": 1, "gpus": "2"}, []),
        ({"STEP_TASKS_PER_NODE": "1(x2),2", "NODEID": 2, "LOCALID": 1, "gpus": "4,5,6,7"}, [1, 3]),
        ({"STEP_TASKS_PER_NODE": "4", "LOCALID": 3, "gpus": "0,1"}, [1]),
        ({"STEP_TASKS_PER_NODE": "4", "LOCALID": 3}, None),
    ],
)
def test_the_tasks_of_a_node_use_all_its_gpus_between_them(joined, environment, ids):
    assert joined(**environment) == {"cluster_detection_method": "slurm", "local_device_ids": ids}


def test_flags_turn_the_detection_off(joined):
    assert joined(("127.0.0.1:1", 2, 1)) == {"cluster_detection_method": "deactivate"}
    assert joined((None, 1, None)) is None
    for flags in (("127.0.0.1:1", 2, None), (None, 3, None), ("127.0.0.1:1", 2, 2)):
        with pytest.raises(ValueError, match="together"):
            joined(flags)


def test_an_interactive_shell_waits_for_nobody(joined, capsys):
    assert joined(PTY_PORT=1) is None
    assert "--processes 4" in capsys.readouterr().err
    assert joined((None, 4, None), PTY_PORT=1)
    with pytest.raises(ValueError, match="--processes 4"):
        joined(PTY_PORT=1, PROCID=1)
