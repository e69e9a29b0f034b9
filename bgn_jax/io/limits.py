"""Limits on what is read. They lie well above real use, and stop a bad file early."""

from pathlib import Path

MAX_FILE_BYTES = 256 * 2**20
MAX_SOLUTION_BYTES = 16 * 2**30
MAX_POINTS = 10_000_000
MAX_NESTING = 100
MAX_PIXELS = 80_000_000
MAX_SVG_ELEMENTS = 200_000


def check_file(path: Path, limit: int = MAX_FILE_BYTES) -> None:
    if path.is_dir():
        raise ValueError("This is a folder. Name a file in it.")
    if not path.exists():
        raise FileNotFoundError(f"{path}: there is no such file.")
    if path.stat().st_size > limit:
        raise ValueError(f"The file is past the limit of {limit // 2**20:,} MiB. Split or thin it.")


def check_points(count: int) -> None:
    if count > MAX_POINTS:
        raise ValueError(f"There are more than {MAX_POINTS:,} points. Split or thin the outlines.")


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise ValueError(f"The file is nested more than {MAX_NESTING} levels deep. Flatten it.")
