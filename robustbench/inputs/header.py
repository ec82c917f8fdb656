"""Telling a table's header from the titles above it and the data below."""

from robustbench.core.errors import InputError
from robustbench.core.text import Note, quoted
from robustbench.inputs.rows import SAMPLE_ROWS, TextRow, place, usual_width

_SECOND_LABELS = {"target", "destination", "node2", "node_b", "task", "job", "nach"}
_NEVER_COSTS = {"from", "to", "id", "item", "name", "label", "variable", "node"}
LABEL_HEADINGS = {
    *_SECOND_LABELS,
    *_NEVER_COSTS,
    *("", "source", "origin", "node1", "node_a", "u", "v", "worker", "agent", "von"),
    *("project", "scenario", "constraint"),
}


def find_header(rows: list[TextRow], label_columns: int, note: Note) -> int:
    """The index of the first row that is as wide as the table."""
    sample = rows[:SAMPLE_ROWS]
    width = usual_width(sample, label_columns + 1)
    index = next(k for k, row in enumerate(sample) if row.width >= width)
    while _is_comment(rows, index, label_columns):
        index += 1
    numeric = rows[index].numeric(label_columns)
    if not any(numeric) or _names_columns(rows[index:], label_columns, note):
        return index
    above = rows[index - 1].numeric(label_columns) if index else []
    if above and not any(above):
        return index - 1  # A header with too few cells, which the caller reports.
    number = rows[index].number
    column = label_columns + numeric.index(True)
    raise InputError(
        f"{place(number, column)}: the header seems to be missing, as this row looks like data; "
        f"give --header-row 0 if there is none, or --header-row {number} if this is it"
    )


def _is_comment(rows: list[TextRow], index: int, label_columns: int) -> bool:
    """NumPy writes the header itself as a comment, so it counts only with more text below."""
    if not rows[index].text.startswith("#") or index + 1 == len(rows):
        return False
    below = rows[index + 1]
    return below.text.startswith("#") or not any(below.numeric(label_columns))


def _names_columns(rows: list[TextRow], label_columns: int, note: Note) -> bool:
    """Whether the first row is a header although it has numbers, such as years, for names."""
    headings, names = rows[0].cells(label_columns), rows[0].cells()[label_columns:]
    labels = {label for row in rows[1:] for label in row.cells(label_columns)}
    if labels.intersection(headings):
        return False
    if all(heading.casefold() in LABEL_HEADINGS for heading in headings):
        return True
    first = int(names[0]) if names[0].isdecimal() and len(names[0]) <= 4 else -1
    counting = names == [str(first + k) for k in range(len(names))]
    # An edge whose two ends occur nowhere else would be cut off from the rest of the graph.
    apart = label_columns == 2 and len(rows) > 2
    years = 1900 < first < 2200 and (apart or len(names) > 1)
    positions = first in (0, 1) and (apart or len(names) > 3)
    if (counting and (years or positions)) or not all(rows[0].numeric(label_columns)):
        note(f"row {rows[0].number} is read as the header; if it is data, give --header-row 0")
        return True
    return False


def check_names(header: list[str], row: int, label_columns: int, origin: list[int]) -> None:
    """Each column of numbers needs a name of its own, and not one that suggests labels."""
    seen: dict[str, int] = {}
    for index in range(label_columns, len(header)):
        name, column = header[index], origin[index]
        if not name:
            raise InputError(f"{place(row, column)}: the column has no name in the header")
        if seen.setdefault(name, column) != column:
            raise InputError(
                f"{place(row, column)}: {quoted(name)} is the name of column {seen[name] + 1} too"
            )
        second_end = index == label_columns and header[index - 1 : index + 1] == ["u", "v"]
        first_cost = index == label_columns and name.casefold() in _SECOND_LABELS
        if second_end or first_cost or name.casefold() in _NEVER_COSTS:
            raise InputError(
                f"{place(row, column)}: {quoted(name)} seems to head labels, but a row should be "
                f"{label_columns} label(s) and then only costs; remove a column, or rename this "
                "one if it holds costs (--label-columns is for an oracle or a selection)"
            )
