"""The command line. Commands import their stages only when they run, so that help and errors come at once."""

import errno
import gc
import io
import logging
import sys
from typing import Annotated

import typer

import fogplan
from fogplan.cli import deploying, planning, results, scenarios, study
from fogplan.cli.interruption import exit_when_interrupted
from fogplan.errors import FogplanError
from fogplan.traffic.installation import prefer_own_sumolib

app = typer.Typer(
    help="Plan where a city's fog computers go: on which roadside units, taxis and buses.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    *(planning.demo, scenarios.init, scenarios.check),
    *(planning.plan, deploying.deploy, deploying.evaluate, planning.instances, planning.solve),
    *(results.export, results.replay, study.compare, study.mps),
):
    app.command()(command)

_RESUME = "the same command finishes the run"


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"fogplan {fogplan.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    pass


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, since the progress bars stand in for standard error while they show.
        print(f"warning: {record.getMessage()}", file=sys.stderr)


def _fail(message: object, status: int) -> None:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(status)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a pipe on Windows may have no × or ²
            stream.reconfigure(errors="replace")
    logging.getLogger("fogplan").addHandler(_Warnings())
    gc.set_threshold(100_000)  # the libraries make many objects on import, and none of them is garbage
    try:
        with exit_when_interrupted(f"error: interrupted; {_RESUME}"):
            prefer_own_sumolib()
            app(prog_name="fogplan")
    except FogplanError as error:
        _fail(error, 2)
    except (PermissionError, FileNotFoundError, IsADirectoryError, NotADirectoryError) as error:
        _fail(f"{error.filename}: {error.strerror}", 2)
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        _fail(f"no room left to write ({error}); free some, and {_RESUME}" if is_full else error, 1)
    except MemoryError:
        _fail("out of memory; choose a smaller region, shorter windows or fewer workers", 1)
    finally:
        gc.freeze()  # or Python would go through them all again on its way out
