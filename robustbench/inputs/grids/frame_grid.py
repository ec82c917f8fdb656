"""A DataFrame or a Parquet file as a grid."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.opening import Source
from robustbench.core.text import Note
from robustbench.core.validation import allowing_for_rounding, check_values
from robustbench.inputs.grids.grid import Grid, text_of
from robustbench.inputs.limits import check_bytes, check_variables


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
