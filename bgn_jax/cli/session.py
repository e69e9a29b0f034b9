"""What every command does around its own work: JAX settings, warnings and errors."""

import contextlib
import functools
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import typer

from bgn_jax.io.writers.escape import printable


def note(kind: str, message: object) -> None:
    print(f"{kind}: {printable(str(message))}", file=sys.stderr)


def show_progress() -> bool:
    return sys.stderr.isatty()


def _configure_jax() -> None:
    import jax

    jax.config.update("jax_enable_x64", True)
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        # Without a writable cache a command is only slower.
        with contextlib.suppress(OSError, RuntimeError):
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bgn-jax"
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def as_command(function: Callable[..., None]) -> Callable[..., None]:
    """Shows warnings and a user's mistakes as one line each; a mistake exits with status 2."""

    @functools.wraps(function)
    def command(*args: Any, **kwargs: Any) -> None:
        from jax.errors import JaxRuntimeError

        _configure_jax()
        show_once = functools.cache(functools.partial(note, "warning"))
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = lambda message, *_, **__: show_once(str(message))
            try:
                function(*args, **kwargs)
            except BrokenPipeError:
                raise
            except (ValueError, OSError, ImportError) as error:
                note("error", error)
                raise typer.Exit(2) from None
            except (MemoryError, JaxRuntimeError) as error:
                if not isinstance(error, MemoryError) and "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                note("error", "Out of memory. Use fewer elements or frames.")
                raise typer.Exit(2) from None

    return command
