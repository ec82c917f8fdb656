"""Labelled rows of numbers, whatever file they came from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.inputs.rows import quoted

Note = Callable[[str], object]
"""Tells the user what was skipped or assumed."""


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    headings: tuple[str, ...]
    """Of the label columns."""
    labels: list[tuple[str, ...]]
    columns: tuple[str, ...]
    values: Floats
    """One row for each of `labels`, one column for each of `columns`."""
    rows: list[int] | None = None
    """Each row's number in the file, if it is text."""
    constants: Floats | None = None
    """One for each of `columns`, which only an array file can hold."""

    def where(self, index: int) -> str:
        return f"row {self.rows[index]}" if self.rows else f"entry {index}"

    def name(self, index: int) -> str:
        return ", ".join(map(quoted, self.labels[index]))

    def require_distinct(self) -> None:
        seen: dict[tuple[str, ...], int] = {}
        for index, label in enumerate(self.labels):
            if seen.setdefault(label, index) != index:
                raise InputError(
                    f"{self.path}: {self.where(index)} repeats {self.name(index)} "
                    f"from {self.where(seen[label])}"
                )

    def ordered(self, labels: Sequence[tuple[str, ...]], what: str) -> "Table":
        """The rows in the order of `labels`. There must be exactly one for each."""
        self.require_distinct()
        position = {label: index for index, label in enumerate(self.labels)}
        wanted = set(labels)
        for label, index in position.items():
            if label not in wanted:
                raise InputError(
                    f"{self.path}: {self.where(index)}: there is no {what} {self.name(index)}"
                )
        if missing := [label for label in labels if label not in position]:
            more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
            name = ", ".join(map(quoted, missing[0]))
            raise InputError(f"{self.path}: there is no row for the {what} {name}{more}")
        order = [position[label] for label in labels]
        rows = self.rows and [self.rows[index] for index in order]
        return replace(self, labels=list(labels), values=self.values[order], rows=rows)
