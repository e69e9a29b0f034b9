"""Measures the paper's statements, and writes docs/paper.md's table and pictures."""

import jax

import bgn_jax as bgn
from benchmarks.timing import DOCS, hardware, markdown, write_section
from bgn_jax import analysis as an
from bgn_jax import plot
from bgn_jax.io.writers.tables import cell_text
from bgn_jax.plot.axes import panels, save_figure


def _measured(table, claim):
    rows = [row for row in table.rows if row["claim"] == claim]
    has_order = any(row["quantity"].startswith("order") for row in rows)
    return ", ".join(
        "–"
        if has_order and not row["quantity"].startswith("order")
        else cell_text("", row["measured"])
        for row in rows
    )


def _prediction(table, claim):
    rows = [row for row in table.rows if row["claim"] == claim]
    orders = [row for row in rows if row["quantity"].startswith("order")]
    bounds = dict.fromkeys(row["predicted"] for row in orders or rows)
    return f"{(orders or rows)[0]['quantity']} {', '.join(bounds)}"


def main():
    jax.config.update("jax_enable_x64", True)
    ellipse, bean = (
        an.SmoothCurve.from_curve(shape(elements=256, degree=8), None)
        for shape in (bgn.shapes.ellipse, bgn.shapes.bean)
    )
    tables, notes = [], []
    for name, x in (("ellipse", ellipse), ("bean", bean)):
        tables.append(an.verify(x))
        passed = tables[-1].column("passed")
        notes.append(f"The {name} passes {sum(passed)} of {len(passed)} rows.")
    labels = {row["claim"]: row["label"] for row in tables[0].rows}
    rows = [
        [claim, f"`{label}`", _prediction(tables[0], claim), *(_measured(t, claim) for t in tables)]
        for claim, label in labels.items()
    ]
    table = markdown(["claim", "in the paper", "predicted", "ellipse", "bean"], rows)
    write_section("paper.md", "claims", f"{table}\n\n{' '.join(notes)} Measured on {hardware()}.")

    figure, axes = panels(2, (4.8, 3.6))
    plot.convergence(an.converge(ellipse), axes[0])
    plot.convergence(an.converge(ellipse, refine="coupled"), axes[1])
    save_figure(DOCS / "figures" / "convergence.png", figure)

    study = an.stability_study(ellipse)
    figure, axes = panels(4, (4.8, 3.4), per_row=2)
    for draw, ax in zip(
        (plot.rate_against_tau, plot.rate_against_time, plot.rate_map), axes, strict=False
    ):
        draw(study.table, ax)
    plot.perturbation(ellipse, study.worst, axes[3])
    save_figure(DOCS / "figures" / "stability.png", figure)

    taus = (0.02, 0.01, 0.005, 0.001)
    rows = [
        [f"`{norm}`", *(f"{an.stability_factor(ellipse, tau, norm=norm).rate:.3f}" for tau in taus)]
        for norm in ("adapted", "adapted-hilbert", "h1")
    ]
    write_section("paper.md", "rates", markdown(["norm", *(f"τ = {tau}" for tau in taus)], rows))


if __name__ == "__main__":
    main()
