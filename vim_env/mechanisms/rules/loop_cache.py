"""Keep compiled rules on disk, beside the kernels, for later processes and workers.

A rule's key is all that went into its code: its fingerprint, the arguments' types and this
package's compiler. A loaded rule is still held against Python, as a newly compiled one is.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from vim_env.base.compilation import overrides
from vim_env.base.source_stamps import source_stamp

_MOST_FILES = 200  # of about 100 kB each; the oldest go first


def load_or_compile(key: tuple[Any, ...], compile_loop: Callable[[], Any]) -> Callable[..., None]:
    """`compile_loop` returns numba's result. A missing or damaged file costs only that call."""
    cache = overrides.loaded(overrides.DISK_CACHE)
    path = None
    with suppress(Exception):  # There is no cache, or no folder is writable.
        whole_key = repr((key, source_stamp(Path(__file__).with_name("runner.py"))))
        path = _folder(cache) / f"{cache.digest(whole_key, cache.environment())}.rule{cache.SUFFIX}"
    if path and (saved := cache.load(path, whole_key)):
        return saved.entry_point
    compiled = compile_loop()
    if path:
        cache.save(path, whole_key, compiled)
        with suppress(OSError):
            files = path.parent.glob(f"*.rule{cache.SUFFIX}")
            for file in sorted(files, key=lambda file: -file.stat().st_mtime)[_MOST_FILES:]:
                file.unlink()
    return compiled.entry_point


def _folder(cache: Any) -> Path:
    return Path(cache.folder_for(load_or_compile))
