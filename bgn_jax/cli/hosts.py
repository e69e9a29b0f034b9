"""Joins the processes of a sweep, from flags or from SLURM's environment."""

import os
import re

import jax

from bgn_jax.cli.session import note

_TASKS_SEE_THEIR_OWN_GPUS = ("SLURM_GPUS_PER_TASK", "SLURM_GPU_BIND", "SLURM_TRES_BIND")


def _tasks_on_this_node() -> int:
    """From a list such as 4(x2),1."""
    listed = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    counts = [int(tasks) for tasks, nodes in listed for _ in range(int(nodes or 1))]
    node = int(os.environ.get("SLURM_NODEID", "0"))
    if node < len(counts):
        return counts[node]
    nodes = int(os.environ.get("SLURM_STEP_NUM_NODES", "1"))
    return -(-int(os.environ["SLURM_STEP_NUM_TASKS"]) // nodes)


def _own_device_ids() -> list[int] | None:
    """With [] JAX takes every visible GPU; with None, only the one numbered SLURM_LOCALID."""
    if os.environ.get("JAX_LOCAL_DEVICE_IDS"):
        return None
    tasks, task = _tasks_on_this_node(), int(os.environ.get("SLURM_LOCALID", "0"))
    if tasks == 1 or any(name in os.environ for name in _TASKS_SEE_THEIR_OWN_GPUS):
        return []
    if not (visible := os.environ.get("CUDA_VISIBLE_DEVICES")):
        return None
    gpus = len(visible.split(","))
    return list(range(task, gpus, tasks)) or [task % gpus]


def _joins_slurm(processes: int | None) -> bool:
    # Only srun sets this, so a plain command inside an allocation does not wait for others.
    tasks = int(os.environ.get("SLURM_STEP_NUM_TASKS", "1"))
    if processes is not None:
        if processes not in (1, tasks):
            raise ValueError(
                "Give --coordinator, --processes and --process-id together. Alone, --processes "
                "is 1, or under srun its number of tasks."
            )
        return processes > 1
    if tasks == 1 or "SLURM_PTY_PORT" not in os.environ:
        return tasks > 1
    # In `srun --pty` one task has the shell. An srun from that shell inherits the variable.
    remedy = f"To join {tasks} tasks that srun starts from it, add --processes {tasks}."
    if os.environ.get("SLURM_PROCID", "0") != "0":
        raise ValueError(f"This task comes from an interactive SLURM shell. {remedy}")
    note("alone", f"This is an interactive SLURM shell, so the sweep waits for nobody. {remedy}")
    return False


def join_hosts(coordinator: str | None, processes: int | None, process_id: int | None) -> None:
    if coordinator is None and process_id is None:
        if not _joins_slurm(processes):
            return
        options = {"cluster_detection_method": "slurm", "local_device_ids": _own_device_ids()}
        arguments: tuple = ()
    elif coordinator and processes and process_id is not None and 0 <= process_id < processes:
        options = {"cluster_detection_method": "deactivate"}
        arguments = (coordinator, processes, process_id)
    else:
        raise ValueError(
            "Give --coordinator, --processes and --process-id together; ids count from 0."
        )
    # That service would swallow SIGTERM.
    jax.config.update("jax_enable_preemption_service", False)
    jax.distributed.initialize(*arguments, **options)  # type: ignore[arg-type]
