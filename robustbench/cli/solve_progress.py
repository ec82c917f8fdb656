"""What `robustbench solve` shows on stderr while it works."""

import contextlib
import math
import os
import shutil
import sys
from collections.abc import Iterator

import click

from robustbench.api.task import Task
from robustbench.core.result import Progress, relative_gap
from robustbench.core.text import printable
from robustbench.report.solution import criterion_name, mean_name, number, percent


def note(message: str) -> None:
    click.echo(printable(message), err=True)


class ProgressLine:
    """One line that a terminal redraws; in a log, a line a second while the figures move."""

    def __init__(self) -> None:
        self.sign, self.criterion, self.mean, self.subject = 1.0, "", "", ""
        self.redraws = sys.stderr.isatty()
        self.shown: Progress | None = None
        self.latest: Progress | None = None

    def follow(self, task: Task) -> None:
        """Each line says what its figures are of."""
        about = {
            "criterion": task.criterion_name,
            "tail": task.tail,
            "maximize": task.user.maximize,
        }
        self.sign, self.criterion = task.sign, criterion_name(about)
        mean = mean_name({**about, "scenarios": task.user.instance.uncertainty.scenarios})
        self.mean = f"{mean} at {'least' if task.user.maximize else 'most'}"
        self.subject = self.criterion

    def limit_mean(self, limit: float) -> None:
        """A frontier's next solve is among fewer solutions, so its figures start afresh."""
        self.subject, self.latest = f"{self.criterion}, with {self.mean} {number(limit, 6)}", None

    def __call__(self, point: Progress) -> None:
        if self.sign * point.bound == math.inf:  # The result says that there is no solution.
            return
        self.latest = point
        if not self.shown or point.time - self.shown.time >= (0.1 if self.redraws else 1.0):
            self._show(point)

    def close(self) -> None:
        if self.latest:
            self._show(self.latest)
            if self.redraws:
                click.echo(err=True)

    def _show(self, point: Progress) -> None:
        if not self.redraws and self.shown and point[1:] == self.shown[1:]:
            return
        self.shown = point
        share = relative_gap(self.sign * point.objective, self.sign * point.bound)
        figures = point.bound, point.objective, share
        bound, incumbent, gap = (value if math.isfinite(value) else None for value in figures)
        line = (
            f"{point.time:6.1f} s  bound {number(bound)}  incumbent {number(incumbent)}  "
            f"gap {percent(gap)}  ({self.subject})"
        )
        if self.redraws:
            width = shutil.get_terminal_size().columns - 1
            line = f"\r{line:{width}.{width}}"
        click.echo(line, err=True, nl=not self.redraws)


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """What a user's oracle prints, even from C or a child process, must not spoil the result."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        if os.name == "posix":
            import ctypes

            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)
