"""The evidence for each layout but the wide one, which is what remains."""

from collections import Counter
from typing import Any

from robustbench.core.errors import InputError
from robustbench.core.text import quoted
from robustbench.inputs.grids import headings
from robustbench.inputs.grids.cells import is_amount, is_date, is_whole
from robustbench.inputs.roles.labels import possible_labels
from robustbench.inputs.roles.survey import Survey, is_distinct

_SURE_JOINERS = ("->", "→", "–", " - ", " to ", "|", "/", ",", "-")
_JOINERS = (*_SURE_JOINERS, ":", "_", " ")
"""What may stand between the two ends in a heading. The first that fits all headings is taken."""


def matrix_labels(survey: Survey) -> int:
    """The column of a matrix's labels: the last if it has the headings, else the first."""
    *others, last = survey.free
    square = len(others) == len(survey.grid.rows)
    at_end = square and set(survey.grid.texts(last)) == {survey.names[k] for k in others}
    return last if at_end else survey.free[0]


def is_matrix(survey: Survey) -> bool:
    """If rows and columns share most labels; for two sides, if no second label is in sight."""
    if not survey.wanted.has_pairs or len(survey.free) < 3 or len(survey.grid.rows) < 2:
        return False
    column = matrix_labels(survey)
    corner, names = survey.names[column], [survey.names[k] for k in survey.free if k != column]
    firsts = survey.grid.texts(column)
    # A matrix with a mistyped label must be refused, and not be read in another layout.
    if names[0] in firsts and 2 * len(set(firsts) & set(names)) > len(firsts):
        return True
    if survey.wanted.noun != "pairs" or headings.is_scenario(corner) or not is_distinct(firsts):
        return False
    if any(map(headings.is_label, names)) or survey.headed(headings.is_id):
        return False
    return survey.words() == [0] and not split_pairs(names, _SURE_JOINERS[:2])


def transposed_title(survey: Survey) -> int | None:
    """The column that names each row as a scenario, if there is evidence of one."""
    first, words, wanted = survey.free[0], survey.words(), survey.wanted
    if headings.named_ends({0: survey.names[first], 1: survey.grid.texts(first)[0]}):
        return first
    if titled := survey.headed(headings.is_scenario)[:1]:
        stands_out = titled in ([first], words)
        return titled[0] if stands_out and survey.is_distinct(titled[0]) else None
    if not wanted.scenarios or survey.named(wanted.own_columns + wanted.rule_columns):
        return None
    dates = survey.dates()
    titles = [k for k in {*dates, *words} if not headings.is_remark(survey.names[k])] or [first]
    if len(titles) > 1 or not survey.is_distinct(titles[0]):
        return None
    if wanted.label_columns == 1:
        return titles[0] if dates and not survey.named(headings.NEVER_COSTS) else None
    others = survey.headed(lambda name: not (headings.is_probability(name) or headings.is_id(name)))
    pairs = split_pairs([survey.names[k] for k in others if k != titles[0]], _SURE_JOINERS)
    ends = [end for pair in pairs for end in pair]
    return titles[0] if len(pairs) > 2 and not is_distinct(ends) else None


def headed_labels(
    survey: Survey, title: int, costs: list[int]
) -> tuple[tuple[str, ...], list[tuple[Any, ...]]]:
    """What a transposed table's labels are called, and the labels. Their rows leave the grid."""
    count, names = survey.wanted.label_columns, survey.grid.column_labels()
    rows, titles = [[names[column] for column in costs]], [survey.names[title]]
    while len(rows) < count and len((grid := survey.grid).rows) > 1:
        cells, raw = grid.row_texts(0), grid.row(0)
        if not headings.is_second_end(cells[title]) and any(is_amount(cells[k]) for k in costs):
            break
        rows.append([grid.label(raw[column]) for column in costs])
        titles.append(cells[title])
        survey.grid = grid.without(0)
    for row in rows:
        if "" in row:
            raise InputError(f"column {survey.number(costs[row.index('')])} has no label")
    if len(rows) == count:
        return tuple(titles) if count > 1 else ("item",), list(zip(*rows, strict=True))
    if count == 2 and (pairs := split_pairs([survey.names[column] for column in costs])):
        return ("from", "to"), list(pairs)
    raise InputError(
        f"{survey.grid.place(None, costs[0])}: {quoted(survey.names[costs[0]])} must name {count} "
        "labels, as A-B does, or the next row must hold the second; for a list of items give "
        "--problem selection or --oracle, and if each row is no scenario --layout wide"
    )


def split_pairs(names: list[str], joiners: tuple[str, ...] = _JOINERS) -> list[tuple[str, ...]]:
    for joiner in joiners:
        if all(name.count(joiner) == 1 for name in names):
            pairs = [tuple(e.strip(" '\"") for e in n.strip("()").split(joiner)) for n in names]
            if all(map(all, pairs)):
                return pairs
    return []


def long_scenario(survey: Survey, labels: list[int], others: list[int]) -> list[int]:
    """The one of `others` that tells the scenarios of a long table apart, if the table is one.

    Most labels must repeat, never with the same entry of that column, and its entries must be few.
    """
    if len(others) < 2:
        return []
    variables = survey.grid.labels(labels)
    titled = [column for column in others if headings.is_scenario(survey.names[column])]
    if titled and (not is_distinct(variables) or len(set(survey.grid.texts(titled[0]))) == 1):
        return titled[:1]
    counts = Counter(variables).values()
    if len(counts) < 2 or 2 * sum(count > 1 for count in counts) <= len(counts):
        return []
    named = survey.holding(lambda text: is_date(text) or not is_amount(text), others)
    numbered = survey.holding(is_whole, possible_labels(survey, others))
    for column in dict.fromkeys(named + numbered + others[:2]):
        name, entries = survey.names[column], survey.grid.texts(column)
        if name.casefold() == "key" or (headings.is_id(name) and len(others) > 2):
            continue  # It tells parallel edges apart.
        size = len(set(entries))
        few = size == max(counts) or 10 * size <= len(entries)
        if few and is_distinct(list(zip(variables, entries, strict=True))):
            return [column]
    return []
