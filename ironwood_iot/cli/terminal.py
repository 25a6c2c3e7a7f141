"""What every command shares: help, exit status, one-line errors, logs, tables and progress."""

import contextlib
import io
import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from ironwood_iot.errors import InputError, IronwoodError
from ironwood_iot.support.text import printable

JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON.")]
AllowPaperFlag = Annotated[
    bool, typer.Option("--allow-paper", help="Allow the paper suite, which is broken, for study.")
]
Directory = Annotated[Path, typer.Argument(metavar="DIR", help="The authority's directory.")]
_INTERRUPTED = 130


def examples(*lines: str) -> str:
    # \b keeps the help formatter from rewrapping the lines.
    return "\b\nExamples:\n" + "\n".join(f"  {line}" for line in lines)


def application(summary: str, *example_lines: str) -> typer.Typer:
    return typer.Typer(
        help=summary,
        epilog=examples(*example_lines),
        rich_markup_mode=None,
        pretty_exceptions_enable=False,  # those tracebacks show local variables, and so keys
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


def run(app: typer.Typer, name: str) -> NoReturn:
    """Exit with 0, 1 for a failed job, or 2 for bad usage or input."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = app(sys.argv[1:] or ["--help"], prog_name=name, standalone_mode=False)
        sys.stdout.flush()
    except typer.TyperException as error:
        command = getattr(getattr(error, "ctx", None), "command_path", name)
        _fail(
            name, f"{error.format_message().rstrip('.')}; see '{command} --help'", error.exit_code
        )
    except IronwoodError as error:
        _fail(name, str(error), 2 if isinstance(error, InputError) else 1)
    except (typer.Abort, KeyboardInterrupt):
        _fail(name, "interrupted", _INTERRUPTED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        _fail(name, f"{error}; check permissions and free space", 1)
    sys.exit(status or 0)


def _fail(name: str, message: str, status: int) -> NoReturn:
    print(f"{name}: {printable(message)}", file=sys.stderr)
    sys.exit(status)


def log_to_stderr(level: int) -> None:
    # The journal adds its own timestamps.
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    logging.basicConfig(format=f"{stamp}%(levelname)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    logging.getLogger("ironwood_iot").setLevel(level)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Plain aligned columns, which stay quick for 100,000 rows and work with grep."""
    from rich.cells import cell_len

    cells = [[printable(str(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)
        )
        print("  ".join(padded).rstrip())


@contextlib.contextmanager
def progress_bar(description: str, total: int) -> Iterator[Callable[[], None]]:
    """Yields a function to call at each step. With no terminal, long jobs print their quarters."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(description, total=total)
        done = 0

        def step() -> None:
            nonlocal done
            done += 1
            if console.is_terminal:
                bar.update(task, completed=min(done, total))
            elif total >= max(done, 500) and 4 * done // total > 4 * (done - 1) // total:
                print(f"{description}: {done / total:.0%}", file=sys.stderr)

        yield step


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
