"""bgn check-gpu."""

from typing import Annotated

import typer

from bgn_jax.cli import options
from bgn_jax.cli.session import note


def check_gpu(
    curves: Annotated[int, typer.Option(min=1, help="Curves in a batch.")] = 1024,
    nodes: Annotated[int, typer.Option(min=9, help="Nodes in a curve.")] = 256,
    steps: Annotated[int, typer.Option(min=1, help="Steps in a run.")] = 100,
    as_json: options.AsJson = False,
) -> None:
    """Run the same sweeps on the GPU and the CPU. Compare their results and speed.

    \b
    Example:
      bgn check-gpu --curves 4096
    """
    from bgn_jax._host import cpu_devices
    from bgn_jax.cli.devices import required_gpus
    from bgn_jax.cli.gpu_cases import compare
    from bgn_jax.cli.printing import print_table
    from bgn_jax.io.writers.tables import to_json

    gpu = required_gpus()[0]
    if not cpu_devices():
        raise ValueError("The check needs the CPU too. Unset JAX_PLATFORMS.")
    rows = list(compare(gpu, cpu_devices()[0], curves, nodes, steps))
    if as_json:
        print(to_json(rows), end="")
    else:
        print_table(rows, f"{gpu.device_kind}: {curves} curves of {nodes} nodes, {steps} steps")
    if not all(row["agrees"] for row in rows):
        note("error", "The GPU's results differ from the CPU's. Use --device cpu, and report this.")
        raise typer.Exit(1)
