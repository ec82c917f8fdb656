"""What a run prints and reports. Both go to files as they happen, so that a kill loses neither."""

import ctypes
import io
import json
import os
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from robustbench.campaign.checks import Solution

MOST_PRINTED = 20_000
"""Of more characters than this, a run keeps the beginning and the end."""
_GAP = "\n[...]\n"

Report = tuple[float, Solution]
"""A solution, with the seconds after which the solver had it."""


@dataclass(frozen=True)
class Journal:
    """The worker writes, and its supervisor reads."""

    folder: Path

    def capture_output(self) -> None:
        """From now on, all that this process and its children print goes to the journal."""
        file = os.open(self.folder / "printed", os.O_WRONLY | os.O_CREAT | os.O_APPEND)
        for stream, descriptor in ((sys.stdout, 1), (sys.stderr, 2)):
            os.dup2(file, descriptor)
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(encoding="utf-8", errors="replace", line_buffering=True)
        os.close(file)

    def printed_bytes(self) -> int:
        try:
            return (self.folder / "printed").stat().st_size
        except OSError:
            return 0

    def take_printed(self, earlier: str = "") -> str:
        """`earlier`, and then what was printed since the last call."""
        if not (size := self.printed_bytes()):
            return earlier
        with (self.folder / "printed").open("r+b") as file:
            data = file.read(MOST_PRINTED)
            file.seek(max(len(data), size - MOST_PRINTED))
            data += file.read(MOST_PRINTED)
            file.truncate(0)
        text = earlier + data.decode(errors="replace")
        if len(text) <= MOST_PRINTED and size <= len(data):
            return text
        return text[: MOST_PRINTED // 2] + _GAP + text[-MOST_PRINTED // 2 :]

    def add_report(self, seconds: float, solution: Solution) -> None:
        # Opening the file anew lets a solver report from its child processes too.
        with (self.folder / "reports").open("ab", buffering=0) as file:
            file.write(json.dumps([seconds, *solution]).encode() + b"\n")

    def take_reports(self) -> list[Report]:
        path = self.folder / "reports"
        try:
            *lines, _unfinished = path.read_bytes().split(b"\n")
        except FileNotFoundError:
            return []
        path.unlink()
        return [(seconds, Solution(*parts)) for seconds, *parts in map(json.loads, lines)]


def flush_output() -> None:
    """Python and C each hold back what was printed last."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(Exception):  # A solver may have closed or replaced it.
            stream.flush()
    with suppress(OSError, AttributeError, TypeError):  # Windows has no one C library to ask.
        ctypes.CDLL(None).fflush(None)
