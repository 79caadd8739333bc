"""Read a function's parameters without evaluating its annotations."""

import inspect
import sys
from collections.abc import Callable
from typing import Any


def parameters_of(function: Callable[..., Any], **options: Any) -> list[inspect.Parameter]:
    """From Python 3.14 on, an annotation may name what exists only for a type checker."""
    if sys.version_info >= (3, 14):
        import annotationlib

        options["annotation_format"] = annotationlib.Format.STRING
    return list(inspect.signature(function, **options).parameters.values())
