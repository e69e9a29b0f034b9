"""Other projects' readers: importing them, and making their failures ours."""

import contextlib
import importlib
import logging
import warnings
from collections.abc import Iterator
from types import ModuleType

from bgn_jax.io.limits import LimitError


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This kind of file needs {module}. In the bgn-jax folder, run: "
            f'pip install ".[{extra}]"  (the extra bgn-jax[{extra}]; [all] has every reader).'
        ) from error


class _RaiseOnError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.ERROR:
            raise ValueError(record.getMessage())


@contextlib.contextmanager
def decoding(kind: str, remedy: str, library: str) -> Iterator[None]:
    """A damaged file makes a library raise almost anything, or log an error and go on."""
    logger, handler = logging.getLogger(library), _RaiseOnError()
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (LimitError, ImportError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise ValueError(f"This is not a readable {kind} ({cause}). {remedy}") from error
    finally:
        logger.removeHandler(handler)
