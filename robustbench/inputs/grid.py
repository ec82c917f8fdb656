"""Grids of cells, from text or from a DataFrame."""

import math
import unicodedata
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, time
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.files import Source
from robustbench.core.text import Note, quoted
from robustbench.core.validation import LARGEST_COST, allowing_for_rounding, check_values
from robustbench.inputs.cells import Cells, place, read_numbers
from robustbench.inputs.limits import check_bytes, check_variables

# --------------------------------------------------------------------------------------------------
# A header and the cells below it, before any row or column has a role.


@dataclass(frozen=True, eq=False, kw_only=True)
class Grid(ABC):
    """Rows and columns count from 0 here; `place` gives their numbers in the user's file."""

    names: list[str]
    header: int
    rows: list[int]
    """Each row's number."""
    margin: int = 0
    """The empty columns on the left, which are not held."""
    separator: str = ","
    decimal: str | None = None
    index_columns: int = 0
    """So many columns on the left are the index of a DataFrame from Python."""
    from_python: bool = False
    """Then labels keep their types, to match a graph's nodes, and there are no options to name."""

    @abstractmethod
    def column(self, column: int) -> list[Any]: ...

    @abstractmethod
    def row(self, row: int) -> list[Any]: ...

    @abstractmethod
    def only(self, rows: Sequence[int]) -> Self: ...

    def typed(self, columns: list[int]) -> Floats | None:
        """These columns, if the source holds them as numbers and not as text."""
        return None

    def joined(self, columns: list[int]) -> list[str]:
        """For each row the text of these cells, joined by line feeds."""
        rows = map(self.row, range(len(self.rows)))
        return ["\n".join(self._spelt(row[column]) for column in columns) for row in rows]

    def label(self, cell: Any) -> Any:
        """A file's labels are text, in which an accent may be saved apart from its letter."""
        if self.from_python and cell is not None:
            return cell
        return unicodedata.normalize("NFC", text_of(cell))

    def column_labels(self) -> list[Any]:
        return self.names

    def labels(self, columns: Sequence[int]) -> list[tuple[Any, ...]]:
        if self.from_python:
            return list(zip(*(map(self.label, self.column(k)) for k in columns), strict=True))
        return list(zip(*map(self.texts, columns), strict=True))

    def texts(self, column: int) -> list[str]:
        """They are kept, since the evidence for a role is often the cells that are then read."""
        if column not in self._texts:
            # No cell's text has a line feed, and one long text is normalised far more quickly.
            text = unicodedata.normalize("NFC", "\n".join(self._plain_texts(column)))
            self._texts[column] = text.split("\n") if self.rows else []
        return self._texts[column]

    def _plain_texts(self, column: int) -> Iterator[str]:
        return map(text_of, self.column(column))

    @cached_property
    def _texts(self) -> dict[int, list[str]]:
        return {}

    def row_texts(self, row: int) -> list[str]:
        return list(map(text_of, self.row(row)))

    def without(self, row: int) -> Self:
        return self.only([k for k in range(len(self.rows)) if k != row])

    def place(self, row: int | None, column: int) -> str:
        """Row None is the header."""
        return place(self.header if row is None else self.rows[row], self.margin + column)

    def cells(self, columns: list[int]) -> Cells:
        def where(row: int, k: int) -> str:
            return f"{self.place(row, columns[k])} ({quoted(self.names[columns[k]])})"

        return Cells(self.joined(columns), len(columns), where)

    def numbers(self, columns: list[int], note: Note) -> Floats:
        """A row for each row. A cell may be infinite; any that is no number is an error."""
        values = self.typed(columns)
        if values is not None and np.all((np.abs(values) <= LARGEST_COST) | np.isinf(values)):
            return values
        return read_numbers(self.cells(columns), self.decimal, self.separator, note)

    def own_numbers(self, columns: list[int], note: Note) -> Floats:
        """Such as weights, which must fit a limit up to their own rounding."""
        return self.numbers(columns, note)

    def _spelt(self, cell: Any) -> str:
        text = text_of(cell)
        return text.replace(".", self.decimal or ".") if isinstance(cell, Real) else text


@dataclass(frozen=True, eq=False, kw_only=True)
class CellGrid(Grid):
    """Cells that each have their own type, as in a workbook."""

    body: np.ndarray

    def column(self, column: int) -> list[Any]:
        return self.body[:, column].tolist()

    def row(self, row: int) -> list[Any]:
        return self.body[row].tolist()

    def only(self, rows: Sequence[int]) -> Self:
        return replace(self, rows=[self.rows[k] for k in rows], body=self.body[list(rows)])

    def typed(self, columns: list[int]) -> Floats | None:
        block = self.body[:, columns]
        types = set(map(type, block.ravel(order="K").tolist()))
        if str in types:  # A workbook can hold infinity only as text.
            texts = {cell for cell in block.ravel(order="K").tolist() if type(cell) is str}
            types -= {str} if texts <= {"inf", "Inf", "INF"} else set()
        return block.astype(np.float64) if types <= {float, int} else None


def text_of(cell: Any) -> str:
    """A typed cell as a spreadsheet would show it, but with all its digits."""
    if type(cell) is str:
        return cell.strip().replace("\n", " ")
    if isinstance(cell, float):
        return "" if math.isnan(cell) else repr(float(cell)).removesuffix(".0")
    if isinstance(cell, datetime) and cell.time() == time():
        return str(cell.date())
    return "" if cell is None else text_of(str(cell))


# --------------------------------------------------------------------------------------------------
# A DataFrame or a Parquet file as a grid.


@dataclass(frozen=True, eq=False, kw_only=True)
class FrameGrid(Grid):
    frame: Any

    def column(self, column: int) -> list[Any]:
        return _plain(self.frame.iloc[:, column])

    def row(self, row: int) -> list[Any]:
        return _plain(self.frame.iloc[row])

    def only(self, rows: Sequence[int]) -> Self:
        return replace(self, rows=[self.rows[k] for k in rows], frame=self.frame.iloc[list(rows)])

    def typed(self, columns: list[int]) -> Floats | None:
        block = self.frame.iloc[:, columns]
        kinds = "biufO" if self.from_python else "biuf"
        if all(dtype.kind in kinds for dtype in set(block.dtypes)):
            with suppress(TypeError, ValueError):
                return block.to_numpy(dtype=np.float64, na_value=np.nan)
        return None

    def numbers(self, columns: list[int], note: Note) -> Floats:
        """A missing number from Python passes, to be refused by its label and not by its place."""
        values = self.typed(columns) if self.from_python else None
        return super().numbers(columns, note) if values is None else values

    def own_numbers(self, columns: list[int], note: Note) -> Floats:
        if set(map(str, (block := self.frame.iloc[:, columns]).dtypes)) == {"float32"}:
            return np.asarray(allowing_for_rounding(block.to_numpy(), "the weights", -1), float)
        return self.numbers(columns, note)

    def column_labels(self) -> list[Any]:
        return list(self.frame.columns) if self.from_python else self.names


def frame_grid(frame: Any, from_python: bool, with_index: bool) -> FrameGrid:
    """With its index, that comes first. Rows count from 1."""
    levels = frame.index.nlevels if with_index and from_python else 0
    if with_index:
        titles = ["" if title is None else title for title in frame.index.names]
        frame = frame.set_axis(frame.columns.to_flat_index().astype(object), axis=1)
        # pandas warns of a frame's many blocks when a column is added, even just once.
        with warnings.catch_warnings(action="ignore"):
            frame = frame.reset_index(names=titles, allow_duplicates=True)
    # A Series of probabilities or constants is matched with the scenarios by `str`.
    names = [str(name).strip() if from_python else text_of(name) for name in frame.columns]
    rows = list(range(1, len(frame) + 1))
    grid = FrameGrid(names=names, header=0, rows=rows, frame=frame, from_python=from_python)
    return replace(grid, index_columns=levels, margin=-levels)


def parquet_grid(source: Source) -> FrameGrid:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise InputError(
            f"{source}: Parquet needs the extra `parquet`: pip install pyarrow"
        ) from None
    try:
        with source.open() as file:
            reader = parquet.ParquetFile(file)
            about = reader.metadata
            check_variables(source, about.num_rows)
            check_values(source, about.num_rows * about.num_columns)
            groups = map(about.row_group, range(about.num_row_groups))
            check_bytes(source, sum(group.total_byte_size for group in groups))
            frame = reader.read(use_pandas_metadata=True).to_pandas()
    except (ArrowException, OSError) as error:
        raise InputError(f"{source}: damaged, or not a Parquet file ({error})") from None
    if frame.empty:
        raise InputError(f"{source}: the file holds no data")
    unnamed_numbers = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    square = set(map(str, frame.index)) == set(map(str, frame.columns))
    return frame_grid(frame, from_python=False, with_index=square or not unnamed_numbers)


def _plain(series: Any) -> list[Any]:
    """pandas has several ways to say that a cell is empty."""
    return [None if gone else cell for cell, gone in zip(series, series.isna(), strict=True)]
