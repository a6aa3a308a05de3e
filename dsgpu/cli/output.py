"""What a command prints: a report on standard output, and progress on a terminal's standard error."""

import argparse
import json
import logging
import math
import shutil
import sys
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsgpu_kernels.launch import Kernel

from ..core.arrays import Array
from ..core.progress import log
from ..io.streams import writing


class Status:
    """One line of progress, rewritten in place; or if `verbose`, the whole log."""

    def __init__(self, verbose: bool = False) -> None:
        self._start = time.perf_counter()
        self._visible = sys.stderr.isatty() and not verbose
        self._handler = logging.StreamHandler(sys.stderr) if verbose else None
        self._earlier_level = log.level

    def __call__(self, message: str) -> None:
        log.debug(message)
        self.show(message)

    def show(self, message: str) -> None:
        """For the library's messages, which it has logged already."""
        if self._visible:
            line = f"[{time.perf_counter() - self._start:5.1f} s] {message}"[: shutil.get_terminal_size().columns - 1]
            print(f"\r\033[K{line}", end="", file=sys.stderr, flush=True)

    def _compiling(self, message: str) -> None:
        self(f"{message}; only the first run after installing does this")

    def __enter__(self) -> "Status":
        Kernel.on_compile = self._compiling
        if self._handler is not None:
            self._handler.setFormatter(logging.Formatter("dsgpu: [%(relativeCreated)6.0f ms] %(message)s"))
            log.addHandler(self._handler)
            log.setLevel(logging.DEBUG)
        return self

    def __exit__(self, *_: object) -> None:
        Kernel.on_compile = None
        if self._handler is not None:
            log.removeHandler(self._handler)
            log.setLevel(self._earlier_level)
        if self._visible:
            print("\r\033[K", end="", file=sys.stderr, flush=True)


def _for_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _for_people(key: str, value: Any) -> str:
    if isinstance(value, np.ndarray | list):
        return ", ".join(map(str, value[:12])) + (
            f", ... ({len(value):,} in all; --json lists them)" * (len(value) > 12)
        )
    if isinstance(value, bool) or value is None:
        return {True: "yes", False: "no", None: "none"}[value]
    if isinstance(value, float):
        return f"{value:.{4 if key in ('error', 'bound', 'overlap', 'seconds') else 15}g}"
    return f"{value:,}" if isinstance(value, int) and key not in ("source", "sink") else str(value)


@dataclass
class Report:
    """Facts, and perhaps a table for `--output` or standard output."""

    facts: dict[str, Any]
    table: dict[str, Array] | None = None
    exit_code: int = 0

    def _write_table(self, table: dict[str, Array], path: str) -> None:
        from ..io.names import label_fields
        from ..io.text import number_text, write_rows

        with writing(path) as stream:
            stream.write((",".join(label_fields(np.array(list(table), object), ",").to_pylist()) + "\n").encode())
            write_rows(
                stream,
                [label_fields(c, ",", distinct=False) if c.dtype == object else number_text(c) for c in table.values()],
                ",",
            )

    def show(self, args: argparse.Namespace) -> None:
        path, facts = getattr(args, "output", None), self.facts
        if self.table is not None and args.json and path in (None, "-"):
            facts, path = facts | self.table, None
        elif self.table is not None:
            path = path or "-"
            self._write_table(self.table, path)
        stream = sys.stderr if path == "-" else sys.stdout  # data has standard output to itself
        if args.json:
            print(json.dumps(_for_json(facts), default=str), file=stream)
            return
        shown = {key: value for key, value in facts.items() if value is not None or key in ("error", "bound")}
        for key, value in shown.items():
            print(f"{key.replace('_', ' '):<{max(map(len, shown))}}  {_for_people(key, value)}", file=stream)
