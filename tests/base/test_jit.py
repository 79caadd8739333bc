import importlib.util
import sys

import pytest

KERNEL = """
from vim_env.base.jit import kernel

@kernel
def double(x):
    return 2 * x
"""


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-40], lambda data: b"junk"]
)
def test_a_damaged_cache_is_compiled_again_and_repaired(tmp_path, monkeypatch, pattern, damage):
    (tmp_path / "doubling.py").write_text(KERNEL)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def comes_from_the_cache():
        spec = importlib.util.spec_from_file_location("doubling", tmp_path / "doubling.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "doubling", module)
        spec.loader.exec_module(module)
        assert module.double(21) == 42
        return bool(module.double.stats.cache_hits)

    assert [comes_from_the_cache() for _ in range(2)] == [False, True]
    for file in tmp_path.rglob(pattern):
        file.write_bytes(damage(file.read_bytes()))
    assert [comes_from_the_cache() for _ in range(2)] == [False, True]
