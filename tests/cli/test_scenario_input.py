"""The command refuses a scenario past a limit before it runs out of memory."""

import os
import subprocess
import sys

import pytest

from tests.model.scenario_texts import SHOP

pytest.importorskip("resource")

CAPPED = (
    "import resource; resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30));"
    "from vim_cli.app import main; main()"
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (SHOP.replace("depth = 3", "depth = 100000"), "500,000 states"),
        (SHOP + "count = 1000000000", "the limit is 10,000"),
        (SHOP + "cost = " + "[" * 5000 + "]" * 5000, "the limit is 20 levels"),
    ],
    ids=["depth", "count", "nesting"],
)
def test_a_scenario_past_a_limit_is_refused_under_a_memory_cap(tmp_path, text, limit):
    (tmp_path / "shop.toml").write_text(text, encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, "solve", "shop.toml", "--theta", "0.5", "--json"],
        cwd=tmp_path,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("shop.toml: ")
    assert limit in done.stderr
    assert done.stderr.count("\n") == 1
