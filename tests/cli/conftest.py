import json

import pytest
from typer.testing import CliRunner

from bgn_jax.cli import app


@pytest.fixture
def bgn(tmp_path, monkeypatch):
    """Runs a command in an empty folder. With --json, `rows` is what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        words = [w for a in arguments for w in (a.split() if isinstance(a, str) else [str(a)])]
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert result.exit_code == status, result.output
        result.rows = json.loads(result.stdout) if "--json" in words and result.stdout else None
        return result

    return run
