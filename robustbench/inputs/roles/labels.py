"""Which columns hold the variables' labels, if no option says so."""

import operator
from enum import IntEnum
from itertools import combinations

from robustbench.core.errors import InputError
from robustbench.core.text import listed, quoted
from robustbench.inputs.grids import headings
from robustbench.inputs.grids.cells import is_amount, is_date, is_whole
from robustbench.inputs.roles.survey import Survey

_OUTER_COLUMNS = 6
"""Labels that are numbers are looked for among so many columns at either side of a table."""
_CLEAR_LEAD = 2
"""By so many doubts a pair of ends must beat the first choice, to replace it without asking."""


class _Rank(IntEnum):
    """How much a column looks like labels, the most first."""

    LIKELY, IDENTIFIER, PLAIN, UNLIKELY = range(4)


def guess_labels(survey: Survey, columns: list[int]) -> list[int]:
    wanted, names = survey.wanted, survey.names
    if len(columns) <= wanted.label_columns:
        raise survey.no_costs()
    if wanted.label_columns == 2 and (ends := headings.named_ends({k: names[k] for k in columns})):
        return ends if wanted.directed else sorted(ends)
    first = labels = first_choice(survey, columns)
    if wanted.has_pairs:
        labels = _likeliest_ends(survey, columns, first)
        _refuse_list_of_items(survey, labels)
    titles = [names[column] for column in labels]
    backwards = headings.are_backwards(*titles) if wanted.directed else False
    numeric = survey.holding(is_amount, [k for k in labels if not headings.is_id(names[k])])
    surprising = numeric or labels != columns[: len(labels)] or backwards is None
    if backwards:
        labels, titles = labels[::-1], titles[::-1]
    if labels != first or (surprising and not all(map(headings.is_label, titles))):
        order = ", in this order" if wanted.directed else ""
        advice = survey.otherwise("--ends" if wanted.has_pairs else "--label")
        survey.note(f"the labels are read from {listed(titles)}{order}{advice}")
    return labels


def first_choice(survey: Survey, columns: list[int]) -> list[int]:
    """The columns of words or with a label's heading; else identifiers; else the leftmost."""
    count, names = survey.wanted.label_columns, survey.names
    words, dates = set(survey.words(columns)), survey.dates(columns)
    ids = [column for column in columns if headings.is_id(names[column])]

    def rank(column: int) -> _Rank:
        name = headings.words(names[column])
        if column in ids:
            if count == 1:
                return _Rank.IDENTIFIER
            # An edge's own number is unique, and those of its ends mostly repeat.
            is_own_number = len(ids) != count and survey.is_distinct(column)
            return _Rank.UNLIKELY if is_own_number else _Rank.PLAIN
        if name in headings.NEVER_COSTS and (count == 1 or not headings.is_remark(name)):
            return _Rank.LIKELY
        if column in dates and not survey.is_distinct(column):
            return _Rank.UNLIKELY
        return _Rank.LIKELY if column in words and not headings.is_remark(name) else _Rank.PLAIN

    # Behind the first column of a list of items, words are more likely a remark than the labels.
    if count == 1 and rank(columns[0]) == _Rank.IDENTIFIER and columns[0] in words:
        return columns[:1]
    return sorted(sorted(columns, key=rank)[:count])


def evident_labels(survey: Survey) -> list[int]:
    """The columns that are the labels whatever else the table holds, if there are such."""
    words = survey.words()
    if survey.wanted.label_columns == 1:
        return [column for column in words[:1] if survey.is_distinct(column)]
    ends = headings.named_ends({column: survey.names[column] for column in survey.free})
    return ends or (words if len(words) == 2 else [])


def possible_labels(survey: Survey, columns: list[int]) -> list[int]:
    """Those that hold neither fractions nor dates."""
    outer = {*columns[:_OUTER_COLUMNS], *columns[-_OUTER_COLUMNS:], *survey.words(columns)[:4]}
    return survey.holding(lambda t: is_whole(t) or not (is_amount(t) or is_date(t)), sorted(outer))


def _likeliest_ends(survey: Survey, columns: list[int], first: list[int]) -> list[int]:
    """The first choice stands, unless the data speak against it and less against another pair."""
    possible, words = possible_labels(survey, columns), survey.words(columns)

    def doubts(pair: list[int]) -> int:
        impossible = _CLEAR_LEAD * sum(column not in possible for column in pair)
        return impossible + _doubts(survey, pair, sum(column in words for column in pair))

    if not (against := doubts(first)):
        return first
    rivals = [(doubts(list(pair)), list(pair)) for pair in combinations(possible, 2)]
    least = min((count for count, _ in rivals), default=against)
    if least >= min(against, _CLEAR_LEAD):
        return first
    best = [pair for count, pair in rivals if count == least]
    may_be_items = len(words) == 1 and words[0] in first and survey.is_distinct(words[0])
    if len(best) == 1 and against - least >= _CLEAR_LEAD and not may_be_items:
        return best[0]
    readings = [survey.option("--ends", pair) for pair in (*best[:3], first)]
    if may_be_items:
        readings[-1] = "--problem selection, --problem knapsack or --oracle, for a list of items"
    titles = survey.shown(first)
    raise survey.stop(f"the columns {titles} do not look like the two labels of a row", readings)


def _doubts(survey: Survey, pair: list[int], with_words: int) -> int:
    """How much speaks against two columns as the ends of edges, or as the sides of pairs."""
    cells, rows = [survey.grid.texts(column) for column in pair], len(survey.grid.rows)
    left, right = ({text.removesuffix(".0") for text in set(side)} for side in cells)
    # Labels repeat wherever there is a choice, and the numbers of rows do not.
    distinct = [len(left) == rows, len(right) == rows]
    if survey.wanted.noun == "pairs":
        return int(any(distinct))
    nodes, loops = left | right, sum(map(operator.eq, *cells))
    signs = [
        distinct[0] != distinct[1],
        10 * loops > rows,
        len(nodes) > rows + 1,  # So few edges cannot connect the nodes.
        not nodes.issuperset(node.removesuffix(".0") for node in survey.wanted.terminals),
        left.isdisjoint(right),
        left.isdisjoint(right) and with_words > 0,  # Words, unlike costs, never meet by chance.
    ]
    return sum(signs)


def _refuse_list_of_items(survey: Survey, labels: list[int]) -> None:
    """Its first column of costs would pass for labels."""
    grid, (first, second) = survey.grid, labels
    if len(grid.rows) < 3 or headings.is_label(survey.names[second]):
        return
    if not all(map(is_amount, grid.texts(second))):
        return
    if any(map(is_amount, grid.texts(first))):
        if survey.wanted.noun == "pairs" and survey.is_distinct(first):
            survey.note("the second column is read as labels; give --layout matrix if it has costs")
    elif survey.is_distinct(first) or not all(map(is_whole, grid.texts(second))):
        raise InputError(
            f"{grid.place(0, second)}: {quoted(grid.texts(second)[0])} seems to be a cost, but "
            "this problem needs two labels in each row, which --ends can name; for a matrix give "
            "--layout matrix, and for a list of items --problem selection or --oracle"
        )
