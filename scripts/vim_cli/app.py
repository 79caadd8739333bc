"""The command's entry point, and the exit status of each kind of failure."""

import importlib
import os
import sys
import traceback
import warnings

import typer

from vim_cli.output import BAD_INPUT, UNFINISHED, note

COMMANDS = ("audit", "replay", "check", "solve", "simulate", "train", "sweep", "calibrate")

app = typer.Typer(
    help="Can a bidder profit by lying to a dynamic auction?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _name in COMMANDS:
    app.command(_name)(getattr(importlib.import_module(f"vim_cli.commands.{_name}"), _name))


def main() -> None:
    """Run the command. Status 1 is kept for a violation: no failure may end with it."""
    warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
    try:
        command = typer.main.get_command(app)
        with command.make_context("vim-env", sys.argv[1:]) as context:
            command.invoke(context)
    except typer.Exit as done:
        sys.exit(done.exit_code)
    except (KeyboardInterrupt, typer.Abort):
        note("Interrupted.")
        sys.exit(UNFINISHED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(UNFINISHED)
    except (Exception, SystemExit) as error:
        sys.exit(_report(error))


def _report(error: BaseException) -> int:
    if hasattr(error, "format_message"):  # The parser's own errors.
        note(error.format_message())
        return BAD_INPUT

    from vim_env.base.errors import InputError, MechanismError

    if isinstance(error, InputError):
        note(str(error))
        return BAD_INPUT
    if isinstance(error, MechanismError | OSError | MemoryError):
        note(str(error) or "There is not enough memory for this run.")
    else:
        note("".join(traceback.format_exception(error)))
    return UNFINISHED
