"""Telling a table's header from the titles above it and the data below."""

from robustbench.core.errors import InputError
from robustbench.instances.user.rows import SAMPLE_ROWS, TextRow, place, quoted, usual_width

_SECOND_LABELS = {"to", "target", "destination", "node2", "node_b", "task", "job", "nach"}
_ONLY_LABELS = {"id", "item", "name", "label", "variable", "node"}
_LABEL_HEADINGS = {
    *_SECOND_LABELS,
    *_ONLY_LABELS,
    *("", "from", "source", "origin", "node1", "node_a", "u", "v", "worker", "agent", "von"),
    *("project", "scenario", "constraint"),
}


def find_header(rows: list[TextRow], label_columns: int) -> int:
    """The index of the first row that is as wide as the table."""
    sample = rows[:SAMPLE_ROWS]
    width = usual_width(sample, label_columns + 1)
    index = next(k for k, row in enumerate(sample) if row.width >= width)
    while _is_comment(rows, index, label_columns):
        index += 1
    if not any(rows[index].numeric(label_columns)) or _names_columns(rows[index:], label_columns):
        return index
    above = rows[index - 1].numeric(label_columns) if index else []
    if above and not any(above):
        return index - 1  # A header with too few cells, which the caller reports.
    number = rows[index].number
    column = label_columns + rows[index].numeric(label_columns).index(True)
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


def _names_columns(rows: list[TextRow], label_columns: int) -> bool:
    """Whether the first row is a header although it has numbers, such as years, for names."""
    headings = rows[0].cells(label_columns)
    labels = {label for row in rows[1:] for label in row.cells(label_columns)}
    if labels.intersection(headings):
        return False
    if all(heading.casefold() in _LABEL_HEADINGS for heading in headings):
        return True
    names = rows[0].cells()[label_columns:]
    years = all(len(name) == 4 and name.isdigit() and "1900" < name < "2200" for name in names)
    counted = names in ([str(k + first) for k in range(len(names))] for first in (0, 1))
    # An edge whose two ends occur nowhere else would be cut off from the rest of the graph.
    apart = label_columns == 2 and len(rows) > 2
    return not all(rows[0].numeric(label_columns)) or (apart and (years or counted))


def check_names(header: list[str], row: int, label_columns: int, margin: int) -> None:
    """Each column of numbers needs a name of its own, and not one that suggests labels."""
    seen: dict[str, int] = {}
    for column, name in enumerate(header[label_columns:], label_columns + margin):
        if not name:
            raise InputError(f"{place(row, column)}: the column has no name in the header")
        if seen.setdefault(name, column) != column:
            raise InputError(
                f"{place(row, column)}: {quoted(name)} is the name of column {seen[name] + 1} too"
            )
    last_label, first_cost = (name.casefold() for name in header[label_columns - 1 :][:2])
    if first_cost in _SECOND_LABELS | _ONLY_LABELS or (last_label, first_cost) == ("u", "v"):
        raise InputError(
            f"{place(row, label_columns + margin)}: {quoted(header[label_columns])} seems to head "
            f"labels, but costs should start here, after {label_columns} column(s) of labels; "
            "remove a column, give --label-columns, or rename this one if it does hold costs"
        )
