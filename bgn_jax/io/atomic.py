"""Writes that happen whole or not at all."""

import contextlib
import os
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

PARTIAL_SUFFIX = ".partial"


def check_writable(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Fails now, and not after a long run, if `path` can't or must not be written."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Name a file.")
    if path.exists():
        if any(source.exists() and path.samefile(source) for source in inputs):
            raise ValueError(f"{path} is an input, which is never overwritten. Use another name.")
        if not path.is_file() or not os.access(path, os.W_OK):
            raise ValueError(f"{path} can't be written: it is read-only or not a plain file.")
    try:
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise ValueError(
            f"{path} can't be written ({error.strerror}). Create its folder or choose another."
        ) from error


@contextlib.contextmanager
def atomic_file(path: str | os.PathLike) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the block has ended without an error."""
    check_writable(Path(path))
    target = Path(path).resolve()
    partial = target.with_name(f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: str | os.PathLike, text: str) -> None:
    with atomic_file(path) as file:
        file.write(text.encode(errors="replace"))
