"""Runs a command, and turns what can go wrong into one line and an exit status."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor

from otfs_scma.cli._parser import build_parser
from otfs_scma.simulation import FrameError
from otfs_scma.simulation._export import printable


def _complain(text: object, kind: str = "error") -> None:
    print(f"otfs-scma: {kind}: {printable(str(text))}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status: 0, 1 for a failure, 130 for Ctrl-C."""
    arguments = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Scenario files must be UTF-8, whatever the console's code page.
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain(message, "warning")
            arguments.action(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        _complain("what was counted is kept, and the same command resumes", "interrupted")
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except FrameError as error:
        _complain(str(error).partition("\n")[0])
    except OSError as error:
        _complain(f"{error.filename}: {error.strerror}" if error.filename else error)
    except (ValueError, TypeError, MemoryError, BrokenExecutor) as error:
        _complain(str(error) or type(error).__name__)
    else:
        return 0
    return 1
