import os
import subprocess
import sys

import pytest

from vim_cli.compiling import NOTICE

pytestmark = pytest.mark.slow

# The smallest job that compiles two kernels, put in place of a command's own work.
WORK = """
import sys
def work(*_, **__):
    from vim_env.probability import streams
    keys = streams.first_keys(streams.root_key(0), 0, 1)
    streams.uniforms(keys, 0, keys.astype("int64"), 1)
    return solve(*_, **__)
import vim_env
solve, vim_env.solve = vim_env.solve, work
"""
COMMAND = (
    "import vim_cli.app; sys.argv[1:] = 'solve static --theta 1,0'.split(); vim_cli.app.main()"
)


@pytest.fixture
def errors_of(tmp_path):
    def run(source):
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        arguments = [sys.executable, "-c", WORK + source]
        done = subprocess.run(arguments, env=variables, capture_output=True, text=True, check=True)
        assert list(tmp_path.rglob("*.nbc"))
        assert NOTICE not in done.stdout
        return done.stderr

    return run


def test_the_command_says_once_that_it_compiles_and_not_when_it_loads_the_cache(errors_of):
    assert errors_of(COMMAND) == NOTICE + "\n"
    assert errors_of(COMMAND) == ""


def test_the_library_compiles_in_silence(errors_of):
    assert (
        errors_of("import logging; logging.basicConfig(level='INFO'); work('static', [1, 0])") == ""
    )
