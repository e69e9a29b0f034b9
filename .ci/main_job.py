"""What an installed bgn-jax must do, with nothing unexpected on standard error."""

import json
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np

import bgn_jax as bgn


def command(words, status=0):
    program = Path(sys.executable).with_name("bgn")
    done = subprocess.run([program, *words.split()], capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


assert "--device" in command("evolve --help").stdout
assert "--steps" in command("evolve flower --steps many", status=2).stderr
assert "Missing" in command("evolve", status=2).stderr
# The second run reads the compilation cache.
for _ in range(2):
    done = command("evolve flower --degree 2 --json -o flower.png -o flower.geojson")
    assert json.loads(done.stdout)[0]["status"] == "ok"
    assert done.stderr == "wrote: flower.png\nwrote: flower.geojson\n", done.stderr
assert json.loads(command("evolve flower.geojson --json").stdout)[0]["status"] == "ok"

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 2)
ellipse, split = bgn.shapes.ellipse(2, 1, 64), jax.P("members")
areas = jax.vmap(lambda t: bgn.solve(ellipse, t, 100).final.area())
for kind in (jax.sharding.AxisType.Explicit, jax.sharding.AxisType.Auto):
    with jax.set_mesh(jax.make_mesh((2,), ("members",), (kind,))):
        ends = jax.device_put(np.array([0.1, 0.2]), split)
        if kind is jax.sharding.AxisType.Auto:
            areas = jax.shard_map(areas, in_specs=split, out_specs=split)
        slopes = jax.jit(jax.grad(lambda ends, areas=areas: areas(ends).sum()))
        program = slopes.lower(ends).compile()
        assert "all-gather" not in program.as_text()
        np.testing.assert_allclose(program(ends), -2 * np.pi, rtol=0.02)
print("The main job works.")
