"""The `edgemarket` command, and how it ends."""

import atexit
import gc
import io
import logging
import signal
import sys
from typing import Annotated

import typer

from edgemarket.cli import files, machines, running, serving, studies
from edgemarket.cli.output import WarningLines, complain
from edgemarket.errors import InputError, RunError

app = typer.Typer(
    help="A distributed controller and market for caches at the edge of mobile networks.",
    epilog="Example: edgemarket run demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for commands in (running.app, serving.app, studies.app, files.app, machines.app):
    app.add_typer(commands)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"edgemarket {version('edgemarket')}")
        raise typer.Exit


_VERSION = typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")


@app.callback()
def _options(version: Annotated[bool, _VERSION] = False) -> None:
    pass


def _spare_the_collector() -> None:
    """Scanning the libraries' objects, as they are imported and again at exit, takes a fifth of a short command."""
    gc.set_threshold(50_000, 3, 3)
    atexit.register(gc.freeze)
    atexit.register(gc.collect)  # This comes first, so that a strategy's open files are still closed.


def main() -> None:
    """Exit 2 for bad input, 1 if the machines failed, and 130 if interrupted."""
    _spare_the_collector()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Clean up as for Ctrl-C.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Not every terminal can show every name.
    logging.getLogger("edgemarket").addHandler(WarningLines())
    try:
        app(prog_name="edgemarket")
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}." if error.filename else str(error))
        sys.exit(1)
    except (InputError, RunError, MemoryError) as error:
        complain(str(error) or "out of memory")
        sys.exit(2 if isinstance(error, InputError) else 1)
