"""The --device option."""

from typing import Any

import jax

from bgn_jax._host import cpu_devices
from bgn_jax.cli.session import note
from bgn_jax.integrate.parallel import placement


def required_gpus() -> list[Any]:
    if not (found := placement.accelerators()):
        raise ValueError(
            "JAX finds no GPU. Install its CUDA plugin, as the extra [cuda] of bgn-jax does, and "
            "check nvidia-smi and JAX_PLATFORMS."
        )
    return found


class DeviceChoice:
    """Make it before JAX first looks for devices, so that `cpu` leaves the GPU's memory alone."""

    def __init__(self, name: str):
        if name not in ("auto", "cpu", "gpu"):
            raise ValueError(f"--device must be auto, cpu or gpu, not {name!r}.")
        if name == "cpu":
            jax.config.update("jax_platforms", "cpu")
        self._name, self._said = name, set[str]()

    def check(self) -> None:
        if self._name == "gpu":
            required_gpus()

    def devices(self, members: int, nodes: int) -> list[Any]:
        """For a batch of curves with so many nodes each. It says each new choice, if it had one."""
        reason = ""
        if self._name == "auto":
            found = placement.fastest_devices(members, nodes)
            if not placement.accelerators():
                return found
            if cpu_devices():
                least = placement.nodes_worth_an_accelerator(members)
                reason = f" The GPU is chosen from {least:,} nodes at once; --device overrides."
        else:
            found = required_gpus() if self._name == "gpu" else jax.devices("cpu")
        name = "the CPU" if found[0] not in placement.accelerators() else found[0].device_kind
        if name not in self._said and jax.process_index() == 0:
            self._said.add(name)
            count = f"{len(found)} × " if name != "the CPU" and len(found) > 1 else ""
            note("device", f"Running on {count}{name}.{reason}")
        return found
