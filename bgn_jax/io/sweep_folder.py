"""The folder of a resumable sweep: a manifest, one file for each finished chunk, a summary."""

import json
from pathlib import Path
from typing import Any

from bgn_jax.io.atomic import PARTIAL_SUFFIX, check_writable, write_text
from bgn_jax.io.solutions import Saved, load_with_notes, save_with_notes
from bgn_jax.io.writers.tables import Rows, to_csv, to_json

FORMAT, VERSION = "bgn-jax sweep", 1


class SweepFolder:
    """`identity` tells this sweep from any other; `chunk` is the number of members in a file."""

    def __init__(self, path: Path, identity: str, members: int, chunk: int):
        self.path, self._manifest_path = path, path / "sweep.json"
        self._manifest: dict[str, Any] = {
            "format": FORMAT,
            "version": VERSION,
            "identity": identity,
        }
        self._manifest |= {"members": members, "chunk": chunk}

    def claim(self) -> None:
        """Starts or resumes. It refuses a folder that holds anything else, and leaves it as is."""
        if self.path.exists() and not self.path.is_dir():
            raise ValueError(f"{self.path} is a file. A sweep writes to a folder.")
        self.path.mkdir(parents=True, exist_ok=True)
        partial = set(self.path.glob(f".*{PARTIAL_SUFFIX}"))
        if self._manifest_path.exists():
            try:
                found = json.loads(self._manifest_path.read_text())
            except ValueError:
                found = None
            if found != self._manifest:
                raise ValueError(
                    f"{self.path} holds a different sweep: its outlines, settings, chunk size or "
                    "format version differ. Choose another folder."
                )
            check_writable(self._manifest_path)
        elif set(self.path.iterdir()) - partial:
            raise ValueError(f"{self.path} holds other files. Choose a new or empty folder.")
        else:
            write_text(self._manifest_path, to_json(self._manifest))
        for leftover in partial:
            leftover.unlink()

    def _chunk_path(self, index: int) -> Path:
        return self.path / f"chunk-{index:06d}.npz"

    def finished_rows(self, index: int) -> Rows | None:
        """A chunk's summary rows, or None if it has yet to run or its file is damaged."""
        try:
            notes = load_with_notes(self._chunk_path(index))[1]
            rows = [own["row"] for own in notes] + notes[0].get("invalid_rows", [])
            return sorted(rows, key=lambda row: row["member"])
        except (FileNotFoundError, LookupError, ValueError):
            return None

    def write_chunk(self, index: int, solutions: list[Saved], notes: Rows, invalid: Rows) -> None:
        """`invalid` has the rows of members that could not run. Alone, they need no file."""
        if solutions:
            first = notes[0] | {"invalid_rows": invalid} if invalid else notes[0]
            save_with_notes(self._chunk_path(index), solutions, [first, *notes[1:]])

    def write_summary(self, rows: Rows) -> Path:
        write_text(self.path / "summary.csv", to_csv(rows))
        return self.path / "summary.csv"
