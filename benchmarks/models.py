"""Runs the code of docs/models.md, and draws its picture."""

import re

import bgn_jax as bgn
from benchmarks.timing import DOCS
from bgn_jax.plot.axes import panels, save_figure

RUNS = {"crystal": "an energy", "affine": "a law", "vesicle": "a vesicle", "euler": "a scheme"}


def main():
    names = {}
    exec("".join(re.findall(r"```python\n(.*?)```", (DOCS / "models.md").read_text(), re.S)), names)
    figure, axes = panels(6, (3.2, 2.8), per_row=3)
    for ax, (name, title) in zip(axes, RUNS.items(), strict=False):
        bgn.plot.evolution(names[name], ax, colorbar=False).set(title=title, adjustable="datalim")
        ax.set_axis_off()
    bgn.plot.diagnostics(names["crystal"], axes[4]).set_title("the first run's measures")
    bgn.plot.convergence(names["table"], axes[5]).set(title="a study", ylabel="error")
    save_figure(DOCS / "figures" / "models.png", figure)


if __name__ == "__main__":
    main()
