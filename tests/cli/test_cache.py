import os
import subprocess
import sys

import pytest

from bgn_jax.cli import cache


@pytest.mark.slow
def test_a_truncated_entry_is_replaced_without_a_word(tmp_path):
    command = [
        sys.executable,
        "-m",
        "bgn_jax",
        "evolve",
        "circle",
        "--degree",
        "2",
        "--steps",
        "200",
    ]
    environment = os.environ | {
        "XDG_CACHE_HOME": str(tmp_path),
        "JAX_DISABLE_MOST_OPTIMIZATIONS": "1",
    }
    subprocess.run(command, env=environment, check=True)
    entry = max(tmp_path.glob("bgn-jax/*-cache"), key=lambda path: path.stat().st_size)
    entry.write_bytes(entry.read_bytes()[:100])
    assert subprocess.run(command, env=environment, check=True, capture_output=True).stderr == b""
    assert entry.stat().st_size > 100


def test_the_oldest_entries_go_beyond_the_limit(bgn, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "own_folder", lambda: tmp_path)
    monkeypatch.setattr(cache, "MAX_BYTES", 25)
    monkeypatch.setattr("jax.config.update", lambda *_: None)
    for name, used in (("a-cache", 3), ("b-cache", 1), ("c-cache", 2), ("notes.txt", 0)):
        (tmp_path / name).write_bytes(bytes(10))
        os.utime(tmp_path / name, (used, 0))
    bgn("--version")
    assert sorted(os.listdir(tmp_path)) == ["a-cache", "c-cache", "notes.txt"]
