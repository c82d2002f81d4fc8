"""The `diecam` command: gathers the commands, and turns errors into messages and exit statuses."""

import importlib
import io
import logging
import os
import pkgutil
import signal
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from diecam import __version__
from diecam.cli import commands
from diecam.cli.messages import with_options
from diecam.cli.options import GROUPS
from diecam.cli.terminal import say, tell
from diecam.errors import DiecamError, InputError


class _ByTask(TyperGroup):
    """Plain help, grouped by task. Loading rich for it would double the time that it takes."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for group in GROUPS:
            rows = [
                (name.ljust(width), (command.help or "").partition("\n\n")[0])
                for name, command in self.commands.items()
                if getattr(command, "rich_help_panel", None) == group
            ]
            with formatter.section(group):
                formatter.write_dl(rows)


class _Notice(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        message = with_options(record.getMessage())
        return message if message.startswith("Warning: ") else f"Note: {message}"


def _show_version(asked: bool) -> None:
    if asked:
        say(f"diecam {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Cam design, simulation and real-time playback for cardboard die-cutting machines.

    Exit status: 0 passed, 1 the design fails a check, 2 bad input, 3 link or device fault.
    """


def build_app() -> typer.Typer:
    """The command line, with every module of `cli/commands` in it."""
    app = typer.Typer(
        cls=_ByTask,
        callback=_root,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    for found in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{found.name}")
        app.registered_commands += module.app.registered_commands
    return app


def main() -> None:
    """Run a command, and turn each kind of error into its message and exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a legacy console lacks some letters
    notices = logging.StreamHandler()
    notices.setFormatter(_Notice())
    logging.getLogger("diecam").addHandler(notices)
    _unwind_on_signals()
    try:
        try:
            build_app()(prog_name="diecam")
        finally:
            sys.stdout.flush()
    except DiecamError as error:
        tell(f"Error: {with_options(str(error))}")
        sys.exit(error.exit_status)
    except OSError as error:
        # Keep Python's last flush quiet.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):  # the reader, such as `head`, has seen enough
            return
        what = error.filename or "The output"
        tell(f"Error: {what} cannot be written ({error.strerror}). Check the free space.")
        sys.exit(InputError.exit_status)


def _unwind_on_signals() -> None:
    """End by an exception, as Ctrl-C does, so that no half-written file is left."""

    def end(number: int, frame: object) -> None:
        raise SystemExit(128 + number)

    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        if (number := getattr(signal, name, None)) and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, end)
