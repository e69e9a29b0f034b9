"""What every command does around its own work: JAX settings, warnings and errors."""

import collections
import contextlib
import functools
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import typer

from bgn_jax.cli import cache
from bgn_jax.io.notices import MAX_ALIKE, FailureWarning, RunWarning, kind_of
from bgn_jax.io.writers.escape import printable


def note(kind: str, message: object) -> None:
    print(f"{kind}: {printable(str(message))}", file=sys.stderr)


def show_progress() -> bool:
    return sys.stderr.isatty()


def _configure_jax(cache_folder: Path | None) -> None:
    import jax

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if cache_folder is not None:
        cache.trim(cache_folder)
        jax.config.update("jax_compilation_cache_dir", str(cache_folder))


def _on_the_cpu() -> contextlib.AbstractContextManager[None]:
    """Only the runs that --device sends to a GPU are worth its compilation and launches."""
    import jax

    platforms = jax.config.jax_platforms  # type: ignore[attr-defined]
    return jax.default_device("cpu" if "cpu" in (platforms or "cpu").split(",") else None)


@contextlib.contextmanager
def _warnings_as_notes(cache_folder: Path | None) -> Iterator[None]:
    """Each once, and only the first few of a kind. Advice waits until the results are shown."""
    kinds, advice = collections.defaultdict[str, set[str]](set), []

    def show(message: object, category: type[Warning], *_: Any, **__: Any) -> None:
        text = str(message)
        if issubclass(category, RunWarning):
            advice.append(("error" if category is FailureWarning else "warning", text))
        elif cache_folder is None or not cache.mend(cache_folder, text):
            alike = kinds[kind_of(text)]
            if text not in alike and len(alike) < MAX_ALIKE:
                note("warning", text)
            alike.add(text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        try:
            yield
        finally:
            for kind, text in advice:
                note(kind, text)
            if hidden := sum(max(len(alike) - MAX_ALIKE, 0) for alike in kinds.values()):
                note("warning", f"{hidden:,} more warnings like those above are not shown.")


def as_command(function: Callable[..., None]) -> Callable[..., None]:
    """Shows warnings and a user's mistakes as one line each; a mistake exits with status 2."""

    @functools.wraps(function)
    def command(*args: Any, **kwargs: Any) -> None:
        from jax.errors import JaxRuntimeError

        _configure_jax(cache_folder := cache.own_folder())
        with _warnings_as_notes(cache_folder), _on_the_cpu():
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
