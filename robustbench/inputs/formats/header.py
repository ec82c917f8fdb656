"""Telling a table's header from the titles above it and the data below."""

from robustbench.core.errors import InputError
from robustbench.core.text import Note
from robustbench.inputs.formats.rows import TextRow, usual_width
from robustbench.inputs.grids.cells import SAMPLE_ROWS, is_amount, place
from robustbench.inputs.grids.headings import is_label, is_scenario, named_ends
from robustbench.inputs.request import Dialect


def split_header(
    rows: list[TextRow], count: int, dialect: Dialect, note: Note
) -> tuple[TextRow, list[TextRow]]:
    """The header and the rows below it, for a table with `count` columns of labels."""
    header_row = dialect.header_row
    if header_row:
        rows = [row for row in rows if row.number >= header_row]
        if not rows or rows[0].number != header_row:
            raise InputError(f"row {header_row} should be the header, but it is empty")
    if not rows:
        raise InputError("the file is empty")
    if not any(row.width > count for row in rows[: SAMPLE_ROWS if header_row is None else 1]):
        raise InputError(
            f"{place(rows[0].number, rows[0].width)}: expected {count} column(s) of labels and "
            "then costs, separated by commas, semicolons, tabs or spaces"
        )
    if header_row == 0:
        names = [f"column {k + 1}" for k in range(rows[0].width)]
        return TextRow(0, "\n".join(names)), rows
    index = 0 if header_row else _find_header(rows, count, dialect, note)
    if index:
        note(f"the header is row {rows[index].number}; the text above it is skipped")
    if index + 1 == len(rows):
        raise InputError(f"there is no data below the header in row {rows[index].number}")
    return rows[index], rows[index + 1 :]


def table_start(rows: list[TextRow], label_columns: int) -> int:
    """The index of the first row that is as wide as the table, below any titles and comments."""
    sample = rows[:SAMPLE_ROWS]
    width = usual_width(sample, label_columns + 1)
    index = next(k for k, row in enumerate(sample) if row.width >= width)
    while _is_comment(rows, index, label_columns):
        index += 1
    return index


def _find_header(rows: list[TextRow], label_columns: int, dialect: Dialect, note: Note) -> int:
    """The index of the table's first row, unless that looks like data."""
    index = table_start(rows, label_columns)
    numeric = _like_data(rows[index : index + 2], label_columns)
    stated = {name for name in dialect.ends + dialect.label + dialect.long if not name.isdigit()}
    if (
        not any(numeric)
        or dialect.layout in ("matrix", "transposed")
        or stated & {*rows[index].cells()}
    ):
        return index
    if _holds_labels(rows[index:], label_columns) or _names_columns(
        rows[index:], label_columns, note
    ):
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


def _like_data(rows: list[TextRow], start: int) -> list[bool]:
    """Which cells of the first row look like costs. Above plain numbers, `5%` is a name."""
    if len(rows) > 1 and not any(rows[1].numeric(start)):
        return [is_amount(cell) for cell in rows[0].cells(start + 5)[start:]]
    return rows[0].numeric(start)


def _holds_labels(rows: list[TextRow], label_columns: int) -> bool:
    """Whether the first row names the variables or nodes, which may well be numbers."""
    corner, *names = rows[0].cells()
    firsts = [row.cells(1)[0] for row in rows[1 : len(names) + 2]]
    if is_scenario(corner) or (firsts and named_ends({0: corner, 1: firsts[0]})):
        return True
    shared = len(set(names) & set(firsts)) if label_columns == 2 else 0
    return not is_amount(corner) and corner not in firsts and 2 * shared > len(names) > 1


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
    if all(map(is_label, headings)):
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
