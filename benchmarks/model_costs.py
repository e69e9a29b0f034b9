"""The cost of a surface energy, of open ends and of an axis, for docs/speed.md."""

import functools

import jax

import bgn_jax as bgn
from benchmarks.timing import hardware, markdown, side_by_side, write_section

FLOWS = {
    # A forcing keeps the isotropic step out of the native time loop, so both sides have it.
    "curve shortening": functools.partial(bgn.flows.CurveShortening, lambda x, t: 0.0),
    "area-preserving": bgn.flows.AreaPreserving,
    "surface diffusion": bgn.flows.SurfaceDiffusion,
}
ENERGIES = {
    "`KFold(4, 0.05)`": bgn.energies.KFold(4, 0.05),
    "`Faceted(6)`": bgn.energies.Faceted(6),
}


def runs_of(flow):
    closed, cap = bgn.shapes.ellipse(2, 1, 4096), bgn.shapes.cap(2, 2, 4095)
    models = {
        "plain": (closed, flow()),
        **{name: (closed, flow(energy=own)) for name, own in ENERGIES.items()},
        "open, fixed ends": (cap, flow()),
        "open, on a wall": (cap, flow(ends=bgn.ends.Wall(2.2, 100))),
        "a torus": (bgn.shapes.torus(3, 1, 4096), bgn.flows.Axisymmetric(flow())),
    }
    return {
        name: functools.partial(bgn.solve, curve, 0.05, 1000, flow=own)
        for name, (curve, own) in models.items()
    }


def main():
    jax.config.update("jax_enable_x64", True)
    rows = []
    for name, flow in FLOWS.items():
        times = side_by_side(**runs_of(flow))
        plain = times.pop("plain").seconds
        rows.append([name, *(f"{own.seconds / plain:.2f}" for own in times.values())])
    table = markdown(["flow", *times], rows)
    write_section("speed.md", "models", f"Measured on {hardware()}.\n\n{table}")


if __name__ == "__main__":
    main()
