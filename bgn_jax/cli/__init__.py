"""The `bgn` command. Its files import the library only when a command runs: help needs no JAX."""

import gc
from typing import Annotated

import typer

from bgn_jax import __version__
from bgn_jax.cli import check_gpu, converge, evolve, smooth, stability, sweep, verify
from bgn_jax.cli.interrupt import exit_soon_after_an_interrupt
from bgn_jax.cli.session import as_command

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (
    evolve.evolve,
    smooth.smooth,
    sweep.sweep,
    converge.converge,
    stability.stability,
    verify.verify,
    check_gpu.check_gpu,
):
    app.command()(as_command(_command))


@as_command
def _print_version() -> None:
    import jax

    from bgn_jax.linalg import native
    from bgn_jax.linalg.backend import active_backend

    backend = active_backend() if jax.default_backend() == "cpu" else "accelerator"
    detail = native.load() if backend == "native" else jax.default_backend()
    print(f"bgn-jax {__version__}, {backend} back end ({detail}), JAX {jax.__version__}")
    raise typer.Exit


@app.callback(epilog="Example: bgn evolve flower -o flower.png")
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            callback=lambda wanted: wanted and _print_version(),
            is_eager=True,
            help="Show the version and the back end.",
        ),
    ] = False,
) -> None:
    """Curvature flows of planar curves and surfaces of revolution, with the BGN scheme."""


def main() -> None:
    exit_soon_after_an_interrupt()
    # At the default rate, collections take a tenth of the time of importing JAX and equinox.
    gc.set_threshold(100_000)
    app(prog_name="bgn")
