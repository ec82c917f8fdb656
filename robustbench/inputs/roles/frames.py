"""The further evidence about a DataFrame: its index, and the labels that the problem has."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import permutations
from typing import Any, NamedTuple

from robustbench.core.text import quoted
from robustbench.core.variables import Variables
from robustbench.inputs.grids import headings
from robustbench.inputs.roles.labels import first_choice, possible_labels
from robustbench.inputs.roles.layouts import split_pairs, transposed_title
from robustbench.inputs.roles.survey import Survey, is_distinct

# A reading's fit is the share of its labels and the problem's that agree. Some readings have
# other evidence, and count as one with this share.
_POSITIONS_OF_ALL = 0.99
"""The columns count from 0 and are as many as the variables. Only fitting labels beat that."""
_HEADED_ENDS = 0.9
"""Such ends are beyond doubt, so their misfit is the one to report."""
_PLAUSIBLE = 0.5
"""The frame has the shape of this reading, which wins unless another has most labels right."""
_WORDS = 0.01
"""Where nothing fits, the columns of words were most likely meant as the labels."""


class Axes(NamedTuple):
    """Where a frame has its variables. What stays open here is decided as it is for a file."""

    layout: str | None = None
    labels: Sequence[int] = ()
    headed: Sequence[int] = ()
    positional: bool = False


def settle_axes(survey: Survey) -> None:
    index, known = list(range(survey.grid.index_columns)), survey.wanted.known
    data = survey.free[len(index) :]
    if not any(survey.names[column] for column in index):
        survey.take(index)
    if known:
        axes = _best(_readings(survey, known, index, data))
    else:
        axes = _without_known_labels(survey, index, data)
    survey.layout, survey.positional = axes.layout, axes.positional
    survey.labels, survey.variables = list(axes.labels), list(axes.headed)
    if axes.layout == "wide":
        _take_names_of_scenarios(survey)


def _best(readings: Iterator[tuple[float, Axes]]) -> Axes:
    """The first of those that fit best. After a perfect fit, no other is worked out."""
    best, axes = next(readings)
    while best < 1 and (other := next(readings, None)):
        if other[0] > best:
            best, axes = other
    return axes


def _readings(
    survey: Survey, known: Variables, index: list[int], data: list[int]
) -> Iterator[tuple[float, Axes]]:
    """Each reading, with its fit."""
    grid, heads = survey.grid, survey.grid.column_labels()
    headed = _variable_columns(survey, data, known.has)
    yield known.share_in([heads[column] for column in headed]), Axes("transposed", headed=headed)
    if is_distinct(grid.labels(index)):
        yield _fit(survey, known, index), Axes("wide", index)
    if known.are_edges and (title := transposed_title(survey)) is not None:
        pairs = split_pairs([survey.names[column] for column in headed if column != title])
        yield known.share_in(pairs) if pairs else _PLAUSIBLE, Axes("transposed")
    if len(survey.free) > survey.wanted.label_columns:
        yield from _label_readings(survey, known)
    counting = [heads[column] for column in data] == list(range(len(data)))
    fills_positions = counting and len(data) == len(known.labels)
    if known.are_edges and not fills_positions and is_distinct([heads[k] for k in data]):
        labelled = grid.column(data[0]) == [heads[column] for column in data[1:]]
        column = data[0] if labelled else index[0]
        rows, names = set(grid.column(column)), set(heads)
        covered = sum(
            (u in rows and v in names) or (known.undirected and v in rows and u in names)
            for u, v, *_ in known.labels
        )
        yield covered / len(known.labels), Axes("matrix", [column])
    if counting:
        fit = _POSITIONS_OF_ALL if fills_positions else _PLAUSIBLE
        yield fit, Axes("transposed", headed=data, positional=True)


def _label_readings(survey: Survey, known: Variables) -> Iterator[tuple[float, Axes]]:
    """The labels stand in columns: where a file would have them, or else in any others."""
    count, names = survey.wanted.label_columns, survey.names
    if count == 2 and (ends := headings.named_ends({k: names[k] for k in survey.free})):
        choices, least = [ends], _HEADED_ENDS
    else:
        first = first_choice(survey, survey.free)
        if count == 2 and headings.are_backwards(names[first[0]], names[first[1]]):
            first.reverse()
        choices = [first, *map(list, permutations(possible_labels(survey, survey.free), count))]
        least = _WORDS if survey.words(first) else 0.0
    is_multigraph = count == 2 and len(known.labels[0]) == 3
    key = survey.named(["key"])[:1] if is_multigraph else []
    for labels in choices:
        if key:
            yield max(_fit(survey, known, labels + key), least), Axes(None, labels + key)
        yield max(_fit(survey, known, labels), least), Axes(None, labels)


def _fit(survey: Survey, known: Variables, columns: list[int]) -> float:
    return known.share_in([key if len(key) > 1 else key[0] for key in survey.grid.labels(columns)])


def _variable_columns(survey: Survey, data: list[int], known: Callable[[Any], bool]) -> list[int]:
    """All but those that name or weigh the scenarios."""
    heads = survey.grid.column_labels()
    unknown = [column for column in data if not known(heads[column])]
    tests = (headings.is_scenario, headings.is_id, headings.is_probability)
    titled = {k for k in unknown if isinstance(heads[k], str) and any(t(heads[k]) for t in tests)}
    titled.update((survey.dates(unknown) + survey.words(unknown))[:1])
    return [column for column in data if column not in titled]


def _without_known_labels(survey: Survey, index: list[int], data: list[int]) -> Axes:
    """Each row is a scenario, unless the frame shows that its rows are the variables."""
    grid, names, size = survey.grid, survey.names, survey.wanted.size
    untitled = [column for column in data if not headings.is_scenario(names[column])]
    named = any(headings.words(names[column]) in headings.NEVER_COSTS for column in data)
    words = survey.words(untitled)
    if words == data[:1] and not named and len(grid.rows) != size == len(data) - 1:
        titles = grid.texts(data[0])
        if survey.is_distinct(data[0]) and not any(map(headings.is_probability, titles)):
            return Axes("transposed", headed=data[1:])
    ends = headings.named_ends({column: names[column] for column in survey.free})
    # An oracle's variable may well be called `item` or `node`, so that alone proves nothing.
    shown = size is not None or len(untitled) < len(data) or ends
    if words or (named and shown and size != len(data)):
        survey.wanted = replace(survey.wanted, label_columns=2 if ends else 1)
        return Axes()
    title, outer = names[0] if len(index) == 1 else "", grid.only([0, -1]).texts(0)
    width = sum(not headings.is_probability(names[column]) for column in data)
    fits = title and not headings.is_scenario(title) and len(grid.rows) == size != width
    weighed = any(map(headings.is_probability, outer))
    if fits or weighed or headings.words(title) in ("item", "variable"):
        survey.note("each row is read as a variable, and each column as a scenario")
        return Axes("wide", index)
    return Axes("transposed", headed=_variable_columns(survey, data, lambda _: size == len(data)))


def _take_names_of_scenarios(survey: Survey) -> None:
    """A frame that was turned has in a row what was its column of names."""
    grid, known = survey.grid, survey.wanted.known
    for row, label in enumerate(grid.column(0)):
        titles = isinstance(label, str) and (headings.is_scenario(label) or headings.is_id(label))
        if titles and not (known and known.has(label)):
            survey.note(f"{quoted(label)} is read as the names of the scenarios")
            survey.names = list(map(str, grid.row(row)))
            survey.grid = replace(grid.without(row), names=survey.names)
            return
