"""Figures of the convergence, stability and verification studies."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import NullFormatter

from bgn_jax.plot.axes import axes_or_new

if TYPE_CHECKING:
    from bgn_jax.analysis.probe.stability import Probe
    from bgn_jax.analysis.reference.smooth import SmoothCurve
    from bgn_jax.analysis.studies.table import Table


def _distinct(table: "Table", name: str, **where: object) -> list:
    return list(dict.fromkeys(table.column(name, **where)))


def convergence(table: "Table", ax: Axes | None = None) -> Axes:
    """The table of `analysis.converge`: the spatial error in h, the total error in τ, or for
    another flow or scheme the area of the symmetric difference.
    """
    ax, first = axes_or_new(ax), table.rows[0]
    in_space = len(_distinct(table, "tau")) == 1
    variable = "h" if in_space or table.title.endswith("in h") else "tau"
    kind = "symmetric_difference" if "scheme" in first else "spatial" if in_space else "total"
    for scheme, degree in dict.fromkeys((row.get("scheme"), row["degree"]) for row in table.rows):
        where = {"degree": degree} | ({"scheme": scheme} if scheme else {})
        sizes, errors, orders = (
            table.column(n, **where) for n in (variable, kind, f"{kind}_order")
        )
        order = "" if orders[-1] is None else f", order {orders[-1]:.2f}"
        name = f"{scheme}, " if scheme else ""
        ax.loglog(sizes, errors, "o-", label=f"{name}degree {degree}{order}")
    ax.set_xticks(sizes, [f"{size:.3g}" for size in sizes])
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set(
        xlabel="h" if variable == "h" else "τ",
        ylabel="area of the symmetric difference" if scheme else f"{kind} error",
    )
    ax.set_title(table.title, fontsize="medium", wrap=True)
    ax.legend()
    return ax


def rate_against_tau(table: "Table", ax: Axes | None = None) -> Axes:
    """From the table of `analysis.stability_study`, like the next two."""
    ax = axes_or_new(ax)
    for elements in _distinct(table, "elements", study="map"):
        points = (table.column(name, study="map", elements=elements) for name in ("tau", "rate"))
        ax.plot(*points, "o-", label=f"{elements} elements")
    ax.plot(*(table.column(n, study="tau") for n in ("tau", "rate")), "k--", label="semidiscrete")
    positive = min(table.column("rate")) > 0
    ax.set(xscale="log", yscale="log" if positive else "symlog", xlabel="τ", ylabel="rate C")
    ax.set_title("Against the time step")
    ax.legend()
    return ax


def rate_against_time(table: "Table", ax: Axes | None = None) -> Axes:
    ax, times = axes_or_new(ax), table.column("t", study="time")
    elements, tau = (table.column(name, study="time")[0] for name in ("elements", "tau"))
    ax.plot(times, table.column("rate", study="time"), "o-", label=f"{elements} elements")
    ax.plot(times, table.column("semidiscrete_rate", study="time"), "k--", label="semidiscrete")
    ax.set(xlabel="time", ylabel="rate C", title=f"Along the flow, τ = {tau:.3g}")
    ax.legend()
    return ax


def rate_map(table: "Table", ax: Axes | None = None) -> Axes:
    ax = axes_or_new(ax)
    elements, taus = (_distinct(table, name, study="map") for name in ("elements", "tau"))
    rates, smooth = (table.column(name, study="map") for name in ("rate", "semidiscrete_rate"))
    ratios = np.divide(rates, smooth).reshape(len(elements), len(taus))[:, ::-1]
    scale = LogNorm(1, max(10, ratios.max()))
    ax.imshow(np.maximum(ratios, 1), norm=scale, cmap="Reds", aspect="auto")
    for (row, column), ratio in np.ndenumerate(ratios):
        shade = "white" if scale(max(ratio, 1)) > 0.6 else "black"
        ax.text(column, row, f"{ratio:.3g}", ha="center", va="center", color=shade)
    ax.set_xticks(range(len(taus)), [f"{tau:.3g}" for tau in taus[::-1]])
    ax.set_yticks(range(len(elements)), [f"1/{count}" for count in elements])
    ax.set(xlabel="τ", ylabel="h", title="Rate over the semidiscrete rate")
    return ax


def perturbation(x: "SmoothCurve", probe: "Probe", ax: Axes | None = None) -> Axes:
    """The worst perturbation of a probe of x, magnified to be seen."""
    ax, base = axes_or_new(ax), x(probe.labels)
    arrows = probe.direction * x.length() / (25 * np.linalg.norm(probe.direction, axis=1).max())
    ax.plot(*x(np.linspace(0, 1, 513)).T, color="0.3")
    shown = slice(None, None, -(-len(base) // 64))
    (x0, y0), (dx, dy) = base[shown].T, arrows[shown].T
    ax.quiver(x0, y0, dx, dy, angles="xy", scale_units="xy", scale=1, color="C3", width=0.004)
    ax.update_datalim(base + arrows)
    ax.autoscale_view()
    ax.set(aspect="equal", title=f"Worst perturbation, τ = {probe.tau:.3g}, C = {probe.rate:.3g}")
    return ax


def verification(table: "Table", ax: Axes | None = None) -> Axes:
    """The orders in the table of `analysis.verify`: predicted as a bar, measured as a dot."""
    ax = axes_or_new(ax)
    rows = [
        r for r in table.rows if r["quantity"].startswith("order") and r["measured"] is not None
    ]
    positions, measured = range(len(rows)), [row["measured"] for row in rows]
    predicted = [float(row["predicted"].split()[-1]) for row in rows]
    ax.hlines(positions, predicted, measured, color="0.7")
    ax.scatter(predicted, positions, s=120, marker="|", color="black", label="predicted, at least")
    colours = ["C0" if row["passed"] else "C3" for row in rows]
    ax.scatter(measured, positions, s=20, c=colours, zorder=3, label="measured")
    names = [row["claim"] + (f",  k = {row['degree']}" if row["degree"] else "") for row in rows]
    ax.set_yticks(positions, names, fontsize="small")
    ax.set(xlabel="order", ylim=(len(rows), -1))
    ax.legend(loc="upper right")
    return ax
