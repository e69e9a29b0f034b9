"""Limits on what is read. They lie well above real use, and stop a bad file early."""

from pathlib import Path

MAX_FILE_BYTES = 256 * 2**20
MAX_SOLUTION_BYTES = 16 * 2**30
MAX_POINTS = 10_000_000
MAX_NESTING = 100
MAX_PIXELS = 80_000_000
MAX_IMAGE_BYTES = 2**30
MAX_SVG_ELEMENTS = 200_000
MAX_PIECES = 200_000  # files in an archive, pages of an image, arrays of a .mat file
MAX_CELLS = 20_000_000
MAX_CHILD_BYTES, MAX_CHILD_SECONDS = 4 * 2**30, 300


class LimitError(ValueError):
    """It is about the whole file, never about one outline."""


def check_file(path: Path, limit: int = MAX_FILE_BYTES) -> None:
    if path.is_dir():
        raise ValueError("This is a folder. Name a file in it.")
    if not path.exists():
        raise FileNotFoundError(f"{path}: there is no such file.")
    if path.stat().st_size > limit:
        raise LimitError(f"The file is past the limit of {limit // 2**20:,} MiB. Split or thin it.")


def check_points(count: int) -> None:
    if count > MAX_POINTS:
        raise LimitError(f"There are more than {MAX_POINTS:,} points. Split or thin the outlines.")


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise LimitError(f"The file is nested more than {MAX_NESTING} levels deep. Flatten it.")


def check_pixels(count: int) -> None:
    if count > MAX_PIXELS:
        raise LimitError(
            f"The image is past the limit of {MAX_PIXELS:,} pixels in all. Crop or split it."
        )


def check_pieces(count: int, what: str) -> None:
    if count > MAX_PIECES:
        raise LimitError(f"There are more than {MAX_PIECES:,} {what}. Split the file.")


def check_unpacked(size: int, limit: int | None = None) -> None:
    if size > (limit := limit or MAX_FILE_BYTES):
        raise LimitError(f"The file unpacks to more than {limit // 2**20:,} MiB. Split or thin it.")
