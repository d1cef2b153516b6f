"""The `drmodels` command. Each command imports what it needs, so that --help is instant."""

import io
import logging
import os
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

import drmodels
from estimators.errors import InputError


class Exit(IntEnum):
    FAULT = 1
    BAD_INPUT = 2
    NOT_SOLVED = 3
    PARTLY_SOLVED = 4
    NOT_WRITTEN = 5
    INTERRUPTED = 130


_EXIT_CODES = """\b
Exit codes:
    0  done, whether or not the balances close
    1  a fault in drmodels itself
    2  bad input
    3  no window was solved
    4  some windows were not solved; the others were written
    5  the output could not be written
  130  interrupted"""

# A remedy for Python, and the same for a study file.
_IN_A_STUDY = (
    "correct readings.attrs['units']",
    "add ignore_units = true to [readings], or in a workbook correct the sheet Readings",
)

app = typer.Typer(
    help="Reconcile plant readings with the balances, and find the instruments that are off.",
    epilog=_EXIT_CODES,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

StudyPath = Annotated[
    Path,
    typer.Argument(metavar="STUDY", help="A study.toml, an .xlsx workbook, or a folder with one."),
]
Out = Annotated[
    Path | None,
    typer.Option("--out", "-o", metavar="DIR", help="The folder for results [default: STUDY/out]."),
]
Excel = Annotated[bool, typer.Option("--excel", help="Write the tables as results.xlsx too.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        _say(f"drmodels {drmodels.__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Options of the command itself."""


@app.command()
def run(
    study: StudyPath,
    out: Out = None,
    objective: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Replace the study's, as in hampel or 'fair(c=15)'."),
    ] = None,
    excel: Excel = False,
) -> None:
    """Reconcile a study, and write its tables, plots and report."""

    def reconcile(loaded: Any) -> Any:
        from drmodels.studies.options import objective_from

        return loaded.reconcile(**{"objective": objective_from(objective)} if objective else {})

    _solve_and_publish(study, reconcile, out, "", excel)


@app.command()
def check(study: StudyPath) -> None:
    """Say what the instruments can determine, before any solve."""
    with _failing_with(Exit.BAD_INPUT):
        loaded = drmodels.load_study(study)
        report = str(loaded.check())
    _say(f"{loaded.title}\n\n{report}")


@app.command()
def diagnose(study: StudyPath, out: Out = None, excel: Excel = False) -> None:
    """Find faulty meters and leaks, and write the work list."""
    _solve_and_publish(study, lambda loaded: loaded.diagnose(), out, "diagnosis", excel)


@app.command()
def new(
    name: Annotated[Path, typer.Argument(help="A new folder, or a workbook such as plant.xlsx.")],
    example: Annotated[
        str | None,
        typer.Option("--example", "-e", help="equations (the default), pyomo or workbook."),
    ] = None,
) -> None:
    """Start a study from an example."""
    with _failing_with(Exit.BAD_INPUT):
        from drmodels.studies.starters import start_study

        made = str(start_study(name, example))
    quoted = f'"{made}"' if re.search(r"[^\w./\\:-]", made) else made
    _say(f"Made {made}. Try it, then put in your own plant:\n  drmodels run {quoted}")


def _solve_and_publish(
    path: Path, solve: Callable[[Any], Any], out: Path | None, subfolder: str, excel: bool
) -> None:
    with _failing_with(Exit.BAD_INPUT):
        from drmodels.studies.publish import check_writable, default_folder, publish

        study = drmodels.load_study(path)
    with _failing_with(Exit.NOT_WRITTEN):
        check_writable(folder := out or default_folder(study) / subfolder)
    with _failing_with(Exit.BAD_INPUT):
        outcome = solve(study)
        summary = outcome.summary()
    _say(f"{study.title}\n\n{summary}")
    with _failing_with(Exit.NOT_WRITTEN):
        report = publish(outcome, study, folder, excel=excel)
    _say(f"\nThe tables and plots are in {folder}. Open {report} in a browser.")
    solved = getattr(outcome, "result", outcome).windows["converged"]
    if not solved.all():
        _stop(
            Exit.PARTLY_SOLVED if solved.any() else Exit.NOT_SOLVED,
            f"Not solved: {(~solved).sum():,} of {len(solved):,} windows. "
            f"The status column of {folder / 'windows.csv'} says why.",
        )


@contextmanager
def _failing_with(code: Exit) -> Iterator[None]:
    """Turn whatever goes wrong into a message and an exit code."""
    try:
        with _interruptible():
            yield
    except KeyboardInterrupt:
        _stop(Exit.INTERRUPTED, "Interrupted.")
    except Exception as error:
        if os.environ.get("DRMODELS_DEBUG"):
            raise
        if isinstance(error, InputError | OSError | ImportError):
            message = str(error).replace(*_IN_A_STUDY)
            _stop(code, f"Error: {message}")
        if isinstance(error, MemoryError):
            _stop(Exit.FAULT, "Error: Out of memory. Use fewer rows, or longer windows.")
        _stop(
            Exit.FAULT,
            f"Error: drmodels failed with {type(error).__name__}: {error}\nThis is a fault in "
            "drmodels. Set the environment variable DRMODELS_DEBUG=1 for the details to report.",
        )


@contextmanager
def _interruptible() -> Iterator[None]:
    """Ctrl-C counts even where compiled code swallows it, or turns it into another error."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed = []

    def press(*_: Any) -> None:
        pressed.append(True)
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGINT, press)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        if pressed:
            raise KeyboardInterrupt


def _say(text: str, *, error: bool = False) -> None:
    """Users' text is printed as it is, but for control codes that a terminal would obey."""
    try:
        typer.echo(re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text), err=error)
    except OSError:  # a closed pipe, as after `| head`, must not cost the files
        os.dup2(os.open(os.devnull, os.O_WRONLY), (sys.stderr if error else sys.stdout).fileno())


def _stop(code: Exit, message: str) -> NoReturn:
    _say(message, error=True)
    raise typer.Exit(int(code)) from None


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _say(f"Warning: {record.getMessage()}", error=True)


def main() -> None:
    """Run the command line."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    for package in ("drmodels", "estimators"):
        logging.getLogger(package).addHandler(_Warnings(logging.WARNING))
    app(prog_name="drmodels")
