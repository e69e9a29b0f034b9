import re
from pathlib import Path

import bgn_jax

# Each may import from those before it.
LAYERS = [
    "_warnings",
    "_checks",
    "_host",
    "_threads",
    "_tracing",
    "linalg",
    "fem",
    "energies",
    "ends",
    "flows",
    "schemes",
    "events",
    "integrate",
    "topology",
    "tracking",
    "fitting",
]
LAYERS += ["analysis", "shapes", "io", "plot", "workflow", "cli"]


def test_no_layer_imports_from_a_later_one():
    package = Path(bgn_jax.__file__).parent
    for path in package.rglob("*.py"):
        layer = path.relative_to(package).parts[0].removesuffix(".py")
        if not layer.startswith("__"):
            imported = set(
                re.findall(r"from bgn_jax(?:\.| import )([a-z]\w+)", path.read_text("utf-8"))
            )
            assert imported <= set(LAYERS[: LAYERS.index(layer) + 1]), path
