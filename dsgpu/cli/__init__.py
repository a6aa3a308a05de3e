"""The `dsgpu` command."""

import argparse
import contextlib
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence

from .. import __version__
from ..errors import ConvergenceError, InputError
from . import comparing, cuts, doctor, info, sparsify, walk
from .output import Status

_EXAMPLES = """examples:
  dsgpu demo
  dsgpu sparsify flows.csv -o small.csv --eps 0.3
  dsgpu compare flows.csv small.csv

`dsgpu COMMAND --help` describes each command. A file named - is standard input or output."""


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dsgpu",
        description="Shrink dense graphs while keeping their cuts, spectrum and random walks.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"dsgpu {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (sparsify, comparing, info, cuts, walk, doctor):
        module.register(commands)
    return parser


@contextlib.contextmanager
def _stopping_as_on_ctrl_c() -> Iterator[None]:
    """So that a scheduler's stop removes partial files. A handler that stayed would pass to the caller's forked
    children, which could then miss the signal that is to end them."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL if earlier is None else earlier)


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0, or 1 for a failed computation, 2 for bad input, and 130 when interrupted."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a pipe on Windows has a code page that lacks most letters
            stream.reconfigure(errors="backslashreplace")
    args = _parser().parse_args(argv)
    try:
        with _stopping_as_on_ctrl_c(), Status(args.verbose) as status, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            report = args.run(args, status)
        for message in dict.fromkeys(
            str(warning.message) for warning in caught if issubclass(warning.category, UserWarning)
        ):
            print(f"dsgpu: warning: {message}", file=sys.stderr)
        report.show(args)
        return report.exit_code
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        message, code = "interrupted", 130
    except OSError as error:
        message, code = f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}", 2
    except (InputError, ImportError) as error:
        message, code = f"error: {error}", 2
    except ConvergenceError as error:
        message, code = f"error: {error}", 1
    except MemoryError:
        message, code = "error: out of memory; `dsgpu sparsify --max-memory` sweeps the file in pieces", 1
    print(f"dsgpu: {message}", file=sys.stderr)
    return code
