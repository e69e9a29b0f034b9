"""Side-by-side timing, and writing results into the docs."""

import os
import platform
import re
import statistics
import time
from pathlib import Path
from typing import NamedTuple

import jax

DOCS = Path(__file__).parents[1] / "docs"


class Timing(NamedTuple):
    first: float  # with compilation
    warm: list[float]

    @property
    def seconds(self):
        return statistics.median(self.warm)


def once(run):
    start = time.perf_counter()
    jax.block_until_ready(run())
    return time.perf_counter() - start


def side_by_side(rounds=15, **runs):
    """The runs take turns, so that a busy moment of the machine falls on all of them."""
    timings = {name: Timing(once(run), []) for name, run in runs.items()}
    for _ in range(rounds):
        for name, run in runs.items():
            timings[name].warm.append(once(run))
    return timings


def hardware():
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = f"{os.cpu_count()} cores of {found[1] if found else platform.machine()}"
    device = jax.devices()[0]
    extra = "" if device.platform == "cpu" else f", {device.device_kind}"
    return f"{processor}{extra}, JAX {jax.__version__}"


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def write_section(page, name, text):
    """Replaces what stands between <!-- name --> and <!-- /name --> in a docs page."""
    print(text, end="\n\n", flush=True)
    before, rest = (DOCS / page).read_text().split(f"<!-- {name} -->")
    after = rest.split(f"<!-- /{name} -->")[1]
    (DOCS / page).write_text(f"{before}<!-- {name} -->\n{text}\n<!-- /{name} -->{after}")
