"""What remeshing costs on a smooth curve, for docs/speed.md."""

import functools

import jax

import bgn_jax as bgn
from benchmarks.model_costs import FLOWS
from benchmarks.timing import hardware, markdown, side_by_side, write_section

CURVES = {
    "2:1 ellipse, 256 nodes": functools.partial(bgn.shapes.ellipse, 2, 1, 256),
    "flower, 1,024 nodes": functools.partial(bgn.shapes.flower, elements=1024),
}


def ratio(curve, flow):
    run = functools.partial(bgn.solve, curve, 0.25, tol=1e-5, flow=flow)
    times = side_by_side(31, remeshed=functools.partial(run, remesh=True), plain=run)
    return f"{times['remeshed'].seconds / times['plain'].seconds:.2f}"


def main():
    jax.config.update("jax_enable_x64", True)
    flows = {name: flow() for name, flow in FLOWS.items()}
    rows = [[name, *(ratio(c(), flow) for c in CURVES.values())] for name, flow in flows.items()]
    table = markdown(["flow", *CURVES], rows)
    write_section("speed.md", "remeshing", f"Measured on {hardware()}.\n\n{table}")


if __name__ == "__main__":
    main()
