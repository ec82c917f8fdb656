"""A DataFrame as a grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.inputs.grids.grid import Grid, text_of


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
        if all(dtype.kind in "biuf" for dtype in set(block.dtypes)):
            return block.to_numpy(dtype=np.float64, na_value=np.nan)
        return None

    def column_labels(self) -> list[Any]:
        return list(self.frame.columns) if self.from_python else self.names


def frame_grid(frame: Any, from_python: bool, with_index: bool) -> FrameGrid:
    """With its index, that comes first. Rows count from 1."""
    if with_index:
        titles = ["" if title is None else title for title in frame.index.names]
        frame = frame.set_axis(frame.columns.to_flat_index(), axis=1)
        frame = frame.reset_index(names=titles, allow_duplicates=True)
    names, rows = list(map(text_of, frame.columns)), list(range(1, len(frame) + 1))
    return FrameGrid(names=names, header=0, rows=rows, frame=frame, from_python=from_python)


def _plain(series: Any) -> list[Any]:
    """pandas has several ways to say that a cell is empty."""
    return [None if gone else cell for cell, gone in zip(series, series.isna(), strict=True)]
