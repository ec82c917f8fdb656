"""A table with its layout, independent of the format it is written in."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import pandas as pd

from robustbench.core.text import printable


def count(value: float) -> str:
    return f"{value:.0f}"


def counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number} {noun}s"


def rounded(value: float) -> str:
    """Three significant digits, and all digits before the point."""
    decimals = 2 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:.{min(max(decimals, 0), 6)}f}"


def mean_count(value: float) -> str:
    return f"{value:.1f}" if value < 1000 else f"{value:.0f}"


def tenths(value: float) -> str:
    return f"{value:.1f}" if abs(value) >= 100 else f"{value:.5g}"


def precise(value: float) -> str:
    return f"{value:.10g}"


def percent(value: float) -> str:
    return f"{value:.2%}" if not 0 < value < 5e-5 else "<0.01%"


def deviation(value: float) -> str:
    return f"{value:+.1%}" if abs(value) >= 0.01 else f"{value:+z.3%}"


class Column(NamedTuple):
    key: str
    """The name in the frame and in the CSV file."""
    head: str
    number: Callable[[float], str] | None = None
    """How a number is shown; None for a column of text."""
    group: str = ""
    """A heading that spans neighbouring columns."""
    usual: float | str = ""
    """A value that is not worth a column if every row has it."""
    role: Literal["family", "key", "figure"] = "figure"
    """In print, a family becomes a heading, and keys are repeated in each part of a wide table."""
    names_configs: bool = False

    @property
    def title(self) -> str:
        return f"{self.group}: {self.head}" if self.group else self.head


CONFIG = Column("config", "config", role="key", names_configs=True)


@dataclass(frozen=True)
class ReportTable:
    name: str
    title: str
    frame: pd.DataFrame
    columns: Sequence[Column]
    notes: Sequence[str] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    """The display names of configs. CSV does not use them, so that scripts can rely on it."""

    @cached_property
    def shown(self) -> list[Column]:
        """The columns that hold something. CSV keeps the others too, for scripts to rely on."""
        return [c for c in self.columns if (self.frame[c.key].dropna() != c.usual).any()]

    @cached_property
    def groups(self) -> list[tuple[str, int]]:
        """The upper row of headings, as (text, columns spanned)."""
        spans = itertools.groupby(column.group for column in self.shown)
        return [(group, len(list(members))) for group, members in spans]

    @cached_property
    def rows(self) -> list[tuple[str, ...]]:
        """The shown cells as plain text."""
        cells = []
        for column in self.shown:
            values = self.frame[column.key].tolist()
            values = [self.labels.get(v, v) for v in values] if column.names_configs else values
            cells.append([_cell(value, column) for value in values])
        return list(zip(*cells, strict=True))


def _cell(value: float | str, column: Column) -> str:
    if isinstance(value, str):
        return printable(value)
    if pd.isna(value):
        return ""
    return column.number(value) if column.number and math.isfinite(value) else str(value)
