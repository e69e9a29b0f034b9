"""The cost of a surface energy, for docs/speed.md."""

import functools

import jax

import bgn_jax as bgn
from benchmarks.timing import hardware, markdown, side_by_side, write_section

FLOWS = {
    # A forcing keeps the isotropic step out of the fused kernel, so both sides have it.
    "curve shortening": functools.partial(bgn.flows.CurveShortening, lambda x, t: 0.0),
    "area-preserving": bgn.flows.AreaPreserving,
    "surface diffusion": bgn.flows.SurfaceDiffusion,
}
ENERGIES = {
    "`KFold(4, 0.05)`": bgn.energies.KFold(4, 0.05),
    "`Faceted(6)`": bgn.energies.Faceted(6),
}


def main():
    jax.config.update("jax_enable_x64", True)
    run, rows = functools.partial(bgn.solve, bgn.shapes.ellipse(2, 1, 4096), 0.01, 200), []
    for name, flow in FLOWS.items():
        calls = {
            key: functools.partial(run, flow=flow(energy=own)) for key, own in ENERGIES.items()
        }
        times = side_by_side(plain=functools.partial(run, flow=flow()), **calls)
        rows.append(
            [name, *(f"{times[key].seconds / times['plain'].seconds:.2f}" for key in calls)]
        )
    table = markdown(["flow", *ENERGIES], rows)
    write_section("speed.md", "anisotropy", f"Measured on {hardware()}.\n\n{table}")


if __name__ == "__main__":
    main()
