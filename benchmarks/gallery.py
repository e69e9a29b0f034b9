"""Draws the README's picture."""

import jax
import numpy as np
from matplotlib.colors import LightSource
from matplotlib.figure import Figure

import bgn_jax as bgn
from benchmarks.timing import DOCS
from bgn_jax.flows import Axisymmetric, CurveShortening, SurfaceDiffusion
from bgn_jax.plot.axes import save_figure


def dumbbell(s):
    turn = np.pi * s
    return np.stack([np.sin(turn) * (0.3 + 1.5 * np.cos(turn) ** 2), -2 * np.cos(turn)], axis=-1)


def draw_surface(ax):
    flow = Axisymmetric(CurveShortening(ends=bgn.ends.Axis()))
    start = bgn.Curve.from_function(dumbbell, 400, 1, closed=False)
    r, z = np.asarray(
        bgn.solve(start, 1.0, tol=1e-5, flow=flow, stop=bgn.events.contact).final.nodes
    ).T
    around = np.linspace(0, 2 * np.pi, 81)[:, None]
    x, y = r * np.cos(around), r * np.sin(around)
    style = {"color": "#6ece58", "lightsource": LightSource(200, 35), "antialiased": False, "lw": 0}
    ax.plot_surface(z + 0 * x, x, y, rcount=80, ccount=200, clip_on=False, **style)
    ax.set_box_aspect([np.ptp(z), np.ptp(x), np.ptp(y)], zoom=1.7)
    ax.view_init(12, -78)
    ax.set_title("mean curvature flow, at a pinch-off")


def draw_islands(ax):
    flow = SurfaceDiffusion(ends=bgn.ends.Wall(np.radians(150), 100))
    run = bgn.track(
        bgn.shapes.film(100, 1), 4000.0, tol=1e-4, flow=flow, save_at=[0, 300, 800, 1300]
    )
    bgn.plot.evolution(run, ax).set(title="a film that breaks into islands", adjustable="datalim")


def draw_grains(ax):
    bgn.plot.curve(bgn.track(bgn.shapes.voronoi(300), 4.0), ax).set_title("grain growth")


def main():
    crystal = SurfaceDiffusion(energy=bgn.energies.Faceted(6, 0.05))
    runs = {
        "curve shortening": (bgn.shapes.flower(elements=512), 0.45, None),
        "surface diffusion": (bgn.shapes.flower(3, 0.6, 512), 0.04, SurfaceDiffusion()),
        "a crystal": (bgn.shapes.ellipse(1.6, 0.7, 512), 0.15, crystal),
    }
    figure = Figure((9.6, 4.2), layout="constrained")
    grid = figure.add_gridspec(2, 8, height_ratios=(5, 4))
    places = [grid[0, i : i + 2] for i in range(0, 6, 2)]
    for place, (title, (curve, t_end, flow)) in zip(places, runs.items(), strict=True):
        times = t_end * np.linspace(0, 1, 12) ** 1.6
        run = bgn.solve(curve, t_end, tol=1e-5, flow=flow, save_at=times)
        ax = bgn.plot.evolution(run, figure.add_subplot(place), colorbar=False)
        ax.set(title=title, adjustable="datalim")
    draw_grains(figure.add_subplot(grid[0, 6:]))
    draw_islands(figure.add_subplot(grid[1, :5]))
    draw_surface(figure.add_subplot(grid[1, 5:], projection="3d"))
    for ax in figure.axes:
        ax.set_axis_off()
    save_figure(DOCS / "figures" / "flows.png", figure)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
