"""Other projects' readers: importing them, and making their failures ours."""

import contextlib
import importlib
import logging
from collections.abc import Iterator
from contextvars import ContextVar
from types import ModuleType

from bgn_jax._warnings import ignored
from bgn_jax.io.limits import LimitError


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This kind of file needs {module}. In the bgn-jax folder, run: "
            f'pip install ".[{extra}]"  (the extra bgn-jax[{extra}]; [all] has every reader).'
        ) from error


_is_decoding = ContextVar("is_decoding", default=False)


def _passes(record: logging.LogRecord) -> bool:
    """Outside `decoding` all do, so this filter can stay on a library's logger."""
    if _is_decoding.get() and record.levelno >= logging.ERROR:
        raise ValueError(record.getMessage())
    return not _is_decoding.get()


@contextlib.contextmanager
def decoding(kind: str, remedy: str, library: str) -> Iterator[None]:
    """A damaged file makes a library raise almost anything, or log an error and go on."""
    logging.getLogger(library).addFilter(_passes)
    token = _is_decoding.set(True)
    try:
        with ignored(Warning):
            yield
    except (LimitError, ImportError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise ValueError(f"This is not a readable {kind} ({cause}). {remedy}") from error
    finally:
        _is_decoding.reset(token)
