"""Tell whether the source of a compiled function has changed."""

import functools
import hashlib
import os
import re
from pathlib import Path

_IMPORT = re.compile(r"^ *(?:from|import) (\w[\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)


@functools.cache
def _source_and_imports(file: Path) -> tuple[bytes, list[Path]]:
    """Return a digest of a file, and the files of its own project that it imports."""
    source = file.read_bytes()
    imported = list[Path]()
    package = next(each for each in file.parents if not (each / "__init__.py").exists())
    for module, names in _IMPORT.findall(source.decode()):
        if not module.startswith(("vim_", file.parts[len(package.parts)])):
            continue
        root = Path(__file__).parents[2] if module.startswith("vim_env") else package
        base = os.path.join(root, *module.split("."))
        places = [f"{base}.py"]
        if os.path.isdir(base):
            places += [f"{base}/{name}.py" for name in ("__init__", *re.findall(r"\w+", names))]
        imported += map(Path, filter(os.path.isfile, places))
    return hashlib.sha256(source).digest(), imported


@functools.cache
def source_stamp(file: Path) -> str:
    """Return a digest of a file and of all that it imports, at any remove.

    numba watches only the date of a kernel's own file. It would go on running old copies of the
    kernels, constants and types that come from others.
    """
    files = [file]
    for each in files:
        files += [new for new in dict.fromkeys(_source_and_imports(each)[1]) if new not in files]
    return hashlib.sha256(b"".join(_source_and_imports(each)[0] for each in files)).hexdigest()
