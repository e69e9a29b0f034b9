"""The commands' compilation cache: where it is, its size, and damaged entries."""

import contextlib
import os
import re
from pathlib import Path

MAX_BYTES = 256 * 2**20
_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([^']+)'")


def own_folder() -> Path | None:
    """None if the user has named one, or it can't be written: a command is then only slower."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        with contextlib.suppress(OSError, RuntimeError):
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bgn-jax"
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


def trim(folder: Path) -> None:
    """Removes the entries that were used longest ago. JAX's own limit would lock at each use."""
    # Another command may be removing them too.
    with contextlib.suppress(OSError):
        entries = [(path, path.stat()) for path in folder.glob("*-cache")]
        entries.sort(key=lambda entry: -max(entry[1].st_atime, entry[1].st_mtime))
        total = 0
        for path, status in entries:
            total += status.st_size
            if total > MAX_BYTES:
                path.unlink(missing_ok=True)


def mend(folder: Path, warning: str) -> bool:
    """Whether the warning was of a damaged entry, now removed. JAX would never replace it.

    It names only the function, so that function's other entries go too.
    """
    if not (found := _UNREADABLE.match(warning)):
        return False
    try:
        for path in folder.glob("*-cache"):
            if path.name.rsplit("-", 2)[0] == found[1]:
                path.unlink(missing_ok=True)
    except OSError:
        return False
    return True
