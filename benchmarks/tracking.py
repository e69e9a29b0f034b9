"""How many programs `track` compiles, and how its time grows with the pieces, for docs/speed.md."""

import json
import subprocess
import sys

import jax
import numpy as np

import bgn_jax as bgn
from benchmarks.timing import hardware, markdown, once, write_section

COUNTS = (10, 100, 1000)


def long_film():
    """In a process of its own, which has compiled nothing yet."""
    compilations = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda name, seconds, **_: compilations.extend([seconds] * ("backend_compile" in name))
    )
    flow = bgn.flows.SurfaceDiffusion(ends=bgn.ends.Wall(np.radians(150)))
    runs = []

    def run():
        runs.append(bgn.track(bgn.shapes.film(2000, 1), 1e6, flow=flow))

    first, programs = once(run), len(compilations)
    return {"programs": programs, "first": first, "warm": once(run), "islands": len(runs[0].final)}


def pairs_of_discs(count):
    """Under V = 2 − κ one of each pair has a radius under 1/2 and vanishes, or both merge."""
    radii = np.random.default_rng(0).uniform(0.6, 1, count)
    radii[1::4] /= 3
    circle, row = np.asarray(bgn.shapes.circle(1, 64).nodes), int(np.ceil((count / 2) ** 0.5))
    places = [(8 * (i // 2 % row) + 2.1 * (i % 2), 5 * (i // 2 // row)) for i in range(count)]
    return [bgn.Curve(r * circle + place) for r, place in zip(radii, places, strict=True)]


def disc_rows():
    flow = bgn.flows.CurveShortening(lambda x, t: 2.0)
    runs, before = [], None

    def seconds(curves):
        return once(lambda: runs.append(bgn.track(curves, 0.5, tol=1e-4, flow=flow)))

    seconds(pairs_of_discs(COUNTS[1]))
    for count in COUNTS:
        own = np.median([seconds(pairs_of_discs(count)) for _ in range(5 if count < 1000 else 1)])
        ratio = "" if before is None else f"{own / before:.1f}"
        yield f"{count:,}", len(runs[-1].events), f"{own:.2g} s", ratio
        before = own


def main():
    jax.config.update("jax_enable_x64", True)
    command = [sys.executable, "-m", "benchmarks.tracking", "film"]
    film = json.loads(subprocess.check_output(command))
    table = markdown(["discs", "events", "warm run", "over the row before"], list(disc_rows()))
    text = (
        f"Measured on {hardware()}.\n\nA film of 2,000 × 1 at 150° comes to rest as "
        f"{film['islands']} islands. That compiles {film['programs']} programs, and takes "
        f"{film['first']:.0f} s with them and {film['warm']:.0f} s without.\n\n"
        f"Pairs of discs that merge or vanish under V = 2 − κ, at `tol=1e-4`:\n\n{table}"
    )
    write_section("speed.md", "tracking", text)


if __name__ == "__main__":
    if sys.argv[1:] == ["film"]:
        jax.config.update("jax_enable_x64", True)
        print(json.dumps(long_film()))
    else:
        main()
