"""The command's entry point, and the exit status of each kind of failure.

Whatever is slow to import is imported inside `main`, once it is ready for Ctrl-C.
"""

import atexit
import gc
import importlib
import os
import sys
import warnings
from typing import TYPE_CHECKING, Annotated

from vim_agents.execution.allocator import keep_freed_memory
from vim_cli.interrupts import CtrlC

if TYPE_CHECKING:
    import typer

_OBJECTS_BETWEEN_COLLECTIONS = 50_000

COMMANDS = (
    "audit",
    "replay",
    "check",
    "solve",
    "simulate",
    "train",
    "sweep",
    "compare",
    "calibrate",
)


def main() -> None:
    """Run the command. Status 1 is kept for a violation: no failure may end with it."""
    # Searching the libraries' millions of objects for garbage would take a fifth of a short run.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    keep_freed_memory()
    with CtrlC() as ctrl_c:
        status = _run(ctrl_c)
    if ctrl_c.pressed:
        from vim_cli.output import UNFINISHED, note

        note("Interrupted.")
        status = UNFINISHED
    if status:
        sys.exit(status)


def __getattr__(name: str) -> "typer.Typer":
    """Build `app`, the Typer application, when it is asked for."""
    if name != "app":
        raise AttributeError(name)
    return _build_app()


def _build_app() -> "typer.Typer":
    import typer

    from vim_cli import options

    app = typer.Typer(
        help="Can a bidder profit by lying to a dynamic auction?",
        epilog=options.MECHANISM_LIST,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )

    @app.callback()
    def _(version: Annotated[bool, options.VERSION] = False) -> None:
        """Hold the options that come before a command's name."""

    for name in COMMANDS:
        command = getattr(importlib.import_module(f"vim_cli.commands.{name}"), name)
        takes_any = "mechanism" in command.__annotations__ and name != "solve"
        app.command(name, epilog=options.MECHANISM_LIST if takes_any else None)(command)
    return app


def _run(ctrl_c: CtrlC) -> int:
    import typer

    from vim_cli.compiling import compiling_announced
    from vim_cli.output import UNFINISHED, note

    for stream in sys.stdout, sys.stderr:  # A pipe on Windows has a code page, which lacks θ.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
    try:
        command = typer.main.get_command(_build_app())
        with command.make_context("vim-env", sys.argv[1:]) as context, compiling_announced():
            command.invoke(context)
    except typer.Exit as done:
        return done.exit_code
    except typer.Abort:
        raise KeyboardInterrupt from None
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return UNFINISHED
    except (Exception, SystemExit) as error:
        # A library that Ctrl-C cuts short may raise an error of its own, which would mislead.
        return UNFINISHED if ctrl_c.pressed else _report(error)
    return 0


def _report(error: BaseException) -> int:
    import traceback

    from vim_cli.output import BAD_INPUT, UNFINISHED, note

    if hasattr(error, "format_message"):  # The parser's own errors.
        note(error.format_message())
        return BAD_INPUT

    from vim_env.base.errors import POLICY_FAILED, InputError, MechanismError

    if isinstance(error, InputError):
        note(str(error))
        return BAD_INPUT
    notes = getattr(error, "__notes__", [])
    if any(each.startswith(POLICY_FAILED) for each in notes):
        note(" ".join(notes))
    elif isinstance(error, MechanismError | OSError | MemoryError):
        note(str(error) or "There is not enough memory for this run.")
    else:
        note("".join(traceback.format_exception(error)))
    return UNFINISHED
