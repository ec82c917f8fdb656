"""Deciding a table's layout and roles from the evidence."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import permutations
from typing import Any, NamedTuple

from robustbench.core.errors import InputError
from robustbench.core.table import Variables
from robustbench.core.text import Note, listed, quoted
from robustbench.inputs import cells
from robustbench.inputs import cells as headings
from robustbench.inputs.cells import is_amount, is_date, is_whole, is_word
from robustbench.inputs.grid import Grid
from robustbench.inputs.request import Dialect
from robustbench.inputs.roles.columns import (
    Line,
    Roles,
    Survey,
    Wanted,
    evident_labels,
    first_choice,
    guess_labels,
    is_distinct,
    matches,
    possible_labels,
    require_rule_columns,
    stated_scenarios,
)

# --------------------------------------------------------------------------------------------------
# The evidence for each layout but the wide one, which is what remains.


_SURE_JOINERS = ("->", "→", "–", " - ", " to ", "|", "/", ",", "-")
_JOINERS = (*_SURE_JOINERS, ":", "_", " ")
"""What may stand between the two ends in a heading. The first that fits all headings is taken."""


def _matrix_labels(survey: Survey) -> int:
    """The column of a matrix's labels: the last if it has the headings, else the first."""
    *others, last = survey.free
    square = len(others) == len(survey.grid.rows)
    at_end = square and set(survey.grid.texts(last)) == {survey.names[k] for k in others}
    return last if at_end else survey.free[0]


def _is_matrix(survey: Survey) -> bool:
    """If rows and columns share most labels; for two sides, if no second label is in sight."""
    if not survey.wanted.has_pairs or len(survey.free) < 3 or len(survey.grid.rows) < 2:
        return False
    column = _matrix_labels(survey)
    corner, names = survey.names[column], [survey.names[k] for k in survey.free if k != column]
    firsts = survey.grid.texts(column)
    # A matrix with a mistyped label must be refused, and not be read in another layout.
    if names[0] in firsts and 2 * len(set(firsts) & set(names)) > len(firsts):
        return True
    if survey.wanted.noun != "pairs" or headings.is_scenario(corner) or not is_distinct(firsts):
        return False
    if any(map(headings.is_label, names)) or survey.headed(headings.is_id):
        return False
    return survey.words() == [0] and not _split_pairs(names, _SURE_JOINERS[:2])


def _transposed_title(survey: Survey) -> int | None:
    """The column that names each row as a scenario, if there is evidence of one."""
    first, words, wanted = survey.free[0], survey.words(), survey.wanted
    if headings.named_ends({0: survey.names[first], 1: survey.grid.texts(first)[0]}):
        return first
    if titled := survey.headed(headings.is_scenario)[:1]:
        stands_out = titled in ([first], words)
        return titled[0] if stands_out and survey.is_distinct(titled[0]) else None
    if not wanted.scenarios or survey.named(wanted.own_columns + wanted.for_rules(survey.names)):
        return None
    dates = survey.dates()
    titles = [k for k in {*dates, *words} if not headings.is_remark(survey.names[k])] or [first]
    if len(titles) > 1 or not survey.is_distinct(titles[0]):
        return None
    if wanted.label_columns == 1:
        return titles[0] if dates and not survey.named(headings.NEVER_COSTS) else None
    others = survey.headed(lambda name: not (headings.is_probability(name) or headings.is_id(name)))
    pairs = _split_pairs([survey.names[k] for k in others if k != titles[0]], _SURE_JOINERS)
    ends = [end for pair in pairs for end in pair]
    return titles[0] if len(pairs) > 2 and not is_distinct(ends) else None


def _headed_labels(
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
    if count == 2 and (pairs := _split_pairs([survey.names[column] for column in costs])):
        return ("from", "to"), list(pairs)
    raise InputError(
        f"{survey.grid.place(None, costs[0])}: {quoted(survey.names[costs[0]])} must name {count} "
        "labels, as A-B does, or the next row must hold the second; for a list of items give "
        "--problem selection or --oracle, and if each row is no scenario --layout wide"
    )


def _split_pairs(names: list[str], joiners: tuple[str, ...] = _JOINERS) -> list[tuple[str, ...]]:
    for joiner in joiners:
        if all(name.count(joiner) == 1 for name in names):
            pairs = [tuple(e.strip(" '\"") for e in n.strip("()").split(joiner)) for n in names]
            if all(map(all, pairs)):
                return pairs
    return []


def _long_scenario(survey: Survey, labels: list[int], others: list[int]) -> list[int]:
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


# --------------------------------------------------------------------------------------------------
# The further evidence about a DataFrame: its index, and the labels that the problem has.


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


def _settle_axes(survey: Survey) -> None:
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
    if known.are_edges and (title := _transposed_title(survey)) is not None:
        pairs = _split_pairs([survey.names[column] for column in headed if column != title])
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
    if count == 2 and (ends := cells.named_ends({k: names[k] for k in survey.free})):
        choices, least = [ends], _HEADED_ENDS
    else:
        first = first_choice(survey, survey.free)
        if count == 2 and cells.are_backwards(names[first[0]], names[first[1]]):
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
    tests = (cells.is_scenario, cells.is_id, cells.is_probability)
    titled = {k for k in unknown if isinstance(heads[k], str) and any(t(heads[k]) for t in tests)}
    titled.update((survey.dates(unknown) + survey.words(unknown))[:1])
    return [column for column in data if column not in titled]


def _without_known_labels(survey: Survey, index: list[int], data: list[int]) -> Axes:
    """Each row is a scenario, unless the frame shows that its rows are the variables."""
    grid, names, size = survey.grid, survey.names, survey.wanted.size
    untitled = [column for column in data if not cells.is_scenario(names[column])]
    named = any(cells.words(names[column]) in cells.NEVER_COSTS for column in data)
    words = survey.words(untitled)
    if words == data[:1] and not named and len(grid.rows) != size == len(data) - 1:
        titles = grid.texts(data[0])
        if survey.is_distinct(data[0]) and not any(map(cells.is_probability, titles)):
            return Axes("transposed", headed=data[1:])
    ends = cells.named_ends({column: names[column] for column in survey.free})
    # An oracle's variable may well be called `item` or `node`, so that alone proves nothing.
    shown = size is not None or len(untitled) < len(data) or ends
    if words or (named and shown and size != len(data)):
        survey.wanted = replace(survey.wanted, label_columns=2 if ends else 1)
        return Axes()
    title, outer = names[0] if len(index) == 1 else "", grid.only([0, -1]).texts(0)
    width = sum(not cells.is_probability(names[column]) for column in data)
    fits = title and not cells.is_scenario(title) and len(grid.rows) == size != width
    weighed = any(map(cells.is_probability, outer))
    if fits or weighed or cells.words(title) in ("item", "variable"):
        survey.note("each row is read as a variable, and each column as a scenario")
        return Axes("wide", index)
    return Axes("transposed", headed=_variable_columns(survey, data, lambda _: size == len(data)))


def _take_names_of_scenarios(survey: Survey) -> None:
    """A frame that was turned has in a row what was its column of names."""
    grid, known = survey.grid, survey.wanted.known
    for row, label in enumerate(grid.column(0)):
        titles = isinstance(label, str) and (cells.is_scenario(label) or cells.is_id(label))
        if titles and not (known and known.has(label)):
            survey.note(f"{quoted(label)} is read as the names of the scenarios")
            survey.names = list(map(str, grid.row(row)))
            survey.grid = replace(grid.without(row), names=survey.names)
            return


# --------------------------------------------------------------------------------------------------
# Deciding a table's layout, and then the role of each column and of the rows that are no data.


def decide(grid: Grid, wanted: Wanted, stated: Dialect, note: Note) -> Roles:
    survey = Survey(grid, wanted, stated, note)
    if not survey.free:
        raise survey.no_costs()
    if grid.from_python and not stated.layout:
        _settle_axes(survey)
    is_open = not (survey.layout or survey.labels or stated.ends or stated.label)
    # This comes first, since a matrix's labels may look like the row numbers that pandas writes.
    if survey.layout == "matrix" or (is_open and _is_matrix(survey)):
        roles = _matrix(survey)
    else:
        _skip_what_is_no_data(survey)
        title = _transposed_title(survey) if is_open and len(survey.free) > 1 else None
        by_columns = survey.layout == "transposed" or title is not None
        roles = _transposed(survey, title) if by_columns else _by_rows(survey)
    if not survey.layout and roles.layout != "wide":
        options = "--long or --layout wide" if roles.layout == "long" else "--layout wide"
        advice = survey.otherwise(options)
        note(f"the layout is {roles.layout}: {roles.reading(survey.wanted)}{advice}")
    return roles


def _skip_what_is_no_data(survey: Survey) -> None:
    """A first row of units, empty columns, and the index that pandas and R write by default."""
    grid, names, count = survey.grid, survey.names, survey.wanted.label_columns
    if survey.is_by_axes:
        return
    cells = grid.row_texts(0)
    if len(grid.rows) > 1 and not any(is_amount(cells[column]) for column in survey.free):
        labels = survey.holding(is_word, start=1) or survey.free[:1]
        # A heading that is merged with the cell below it stands in both.
        if all(headings.is_unit(cells[k]) or cells[k] == names[k] for k in labels):
            others = (cells[column] for column in survey.free if column not in labels)
            units = [cell for cell in dict.fromkeys(others) if cell.strip("-")]
            caution = ", and nothing is converted" if len(units) > 1 else ""
            survey.note(f"row {grid.rows[0]} is skipped: it holds units ({listed(units)}){caution}")
            survey.grid = grid = grid.without(0)
    for column in survey.headed(lambda name: not name):
        if not any(grid.texts(column)):
            survey.skip(column, "it is empty")
    if 0 not in survey.named(["", "Unnamed: 0"]) or survey.stated.ends or survey.stated.label:
        return
    has_labels = len(names) > count + 1 and all(names[1 : count + 1])
    if has_labels and survey.numbers_rows(0) and (count > 1 or not survey.holding(is_amount, [1])):
        survey.skip(0, "it has no name and numbers the rows")


def _matrix(survey: Survey) -> Roles:
    if not survey.wanted.has_pairs:
        raise InputError("a matrix holds the costs of edges or pairs, but this problem has neither")
    stated = survey.labels or survey.stated_columns("--label", survey.stated.label[:1])
    labels = survey.take(stated or [_matrix_labels(survey)])
    return Roles("matrix", survey.grid, survey.free, labels, headings=("from", "to"))


def _transposed(survey: Survey, title: int | None) -> Roles:
    costs = survey.take(survey.variables)
    weighing = survey.take(survey.headed(headings.is_probability))[:1]
    titles: tuple[str, ...]
    if costs:
        index, heads = range(survey.grid.index_columns), survey.grid.column_labels()
        others = [column for column in survey.free if column not in index]
        if others:
            survey.note(f"{survey.shown(others)} is read as the names of the scenarios")
        scenario = others[:1] or list(index)
        titles, headed = ("variable",), [(heads[column],) for column in costs]
    else:
        named = survey.stated_columns("--label", survey.stated.label[:1])
        likely = survey.headed(headings.is_scenario) + survey.dates() + survey.words() + survey.free
        scenario = named or survey.take(likely[:1] if title is None else [title])
        costs = _cost_columns(survey, [] if named else scenario)
        titles, headed = _headed_labels(survey, scenario[0], costs)
        _refuse_words(survey, costs)
    grid, names = survey.grid, survey.grid.texts(scenario[0])

    def lines(wanted: Sequence[str]) -> dict[str, Line]:
        rows = (row for row, name in enumerate(names) if matches(name, wanted, as_patterns=False))
        return {names[row]: Line(grid.only([row]), costs) for row in rows}

    require_rule_columns(survey.wanted, survey.stated, names, "row")
    own, rules = lines(survey.wanted.own_columns), lines(survey.wanted.for_rules(names))
    body = _stated_rows(survey, names, {*own, *rules})
    shares = Line(body, weighing) if weighing else None
    roles = Roles("transposed", body, costs, (), scenario, headed, titles, own, rules, shares)
    return replace(roles, positional=survey.positional)


def _stated_rows(survey: Survey, scenarios: list[str], others: set[str]) -> Grid:
    """Of rows that each belong to a scenario, those that --only leaves."""
    names = [name for name in dict.fromkeys(scenarios) if name not in others]
    if not (kept := set(stated_scenarios(names, survey.stated, survey.note) or names)):
        raise InputError("no row of costs is left")
    rows = [row for row, name in enumerate(scenarios) if name in kept]
    return survey.grid if len(rows) == len(scenarios) else survey.grid.only(rows)


def _by_rows(survey: Survey) -> Roles:
    """A wide or a long table. In both, each row belongs to one variable."""
    wanted, stated, names = survey.wanted, survey.stated, survey.names
    free = [names[k] for k in survey.free]
    own, rules = survey.named(wanted.own_columns), survey.named(wanted.for_rules(free))
    require_rule_columns(wanted, stated, free, "column")
    long = survey.stated_columns("--long", stated.long)
    labels = survey.take(survey.labels) or survey.stated_columns("--ends", stated.ends)
    named = survey.stated_columns("--label", stated.label)
    # Beside the two ends, --label names the edge itself.
    labels, key = (labels, named[:1]) if labels or wanted.has_pairs else (named, [])
    # A rule may count the members of a label column, which then has both roles.
    both = [] if labels else evident_labels(survey)
    survey.take(column for column in own + rules if column not in both)
    weighing = survey.headed(lambda n: headings.is_probability(n) and not matches(n, stated.only))
    survey.take(weighing)
    if long or survey.layout == "wide":
        labels, scenario = labels or survey.take(guess_labels(survey, survey.free)), long[:1]
    else:
        labels, scenario = _labels_and_scenario(survey, labels)
    survey.take(rules)
    if scenario:
        costs = long[1:] or _long_cost(survey, labels, scenario[0])
        grid = _stated_rows(survey, survey.grid.texts(scenario[0]), set())
        shares = Line(grid, weighing[:1]) if weighing else None
        roles = Roles("long", grid, costs, labels, scenario, probabilities=shares)
    else:
        roles = _wide(survey, labels, weighing)
    own_lines, rule_lines = ({names[k]: Line(roles.grid, [k]) for k in ks} for ks in (own, rules))
    roles = replace(roles, own=own_lines, rules=rule_lines, key=key[0] if key else roles.key)
    return replace(roles, headings=tuple(names[column] for column in labels))


def _labels_and_scenario(survey: Survey, labels: list[int]) -> tuple[list[int], list[int]]:
    """Take the label columns, and the column of scenarios if the table is long."""
    count, free = survey.wanted.label_columns, survey.free
    titled = survey.headed(headings.is_scenario)[:1] if len(free) > count + 1 else []
    row_ids = [column for column in survey.headed(headings.is_id) if survey.is_distinct(column)]
    untitled = [column for column in free if column not in titled]
    plain = [column for column in untitled if column not in row_ids]
    # A wide table's identifiers may be its labels, but a long table's labels repeat.
    doubtful = not labels and count == 1 and row_ids and len(plain) > 1
    labels = labels or (first_choice(survey, plain) if doubtful else guess_labels(survey, untitled))
    others = [column for column in free if column not in labels + row_ids]
    scenario = _long_scenario(survey, labels, others)
    if not scenario and survey.layout == "long":
        if len(others) < 2:
            raise InputError("a long table needs a column of scenarios and one of costs")
        scenario = (titled + survey.dates(others) + survey.words(others) + others)[:1]
    if doubtful and not scenario:
        labels = guess_labels(survey, untitled)
    return survey.take(labels), survey.take(scenario)


def _long_cost(survey: Survey, labels: list[int], scenario: int) -> list[int]:
    if len(costs := _cost_columns(survey, [*labels, scenario])) == 1:
        return costs
    readings = [survey.option("--long", [scenario, column]) for column in costs[:3]]
    if survey.wanted.noun == "edges":
        readings.append("--layout wide, if these are parallel edges")
    raise survey.stop(
        f"the labels repeat for each {survey.shown([scenario])}, as in a long table, but that has "
        f"one column of costs, and here are {survey.shown(costs)}",
        readings,
    )


def _wide(survey: Survey, labels: list[int], weighing: list[int]) -> Roles:
    grid, others = survey.grid, survey.free
    stated = stated_scenarios([survey.names[k] for k in others], survey.stated, survey.note)
    for column in weighing:
        if not stated and Line(grid, [column]).sums_to_one():
            raise InputError(
                f"the column {survey.shown([column])} sums to 1; give --layout transposed if each "
                f"row is a scenario, or else {survey.option('--ignore', [column])}"
            )
        survey.skip(column, "it holds probabilities")
    costs = survey.named(stated) if stated else _cost_columns(survey, labels)
    if not survey.is_by_axes:
        _check_names(survey, costs, [] if stated else labels)
        _refuse_words(survey, costs, ", or --long if it names scenarios")
    skipped = sorted(set(others) - set(costs))
    keys = [
        k for k in skipped if headings.is_id(survey.names[k]) or k == 0 and survey.is_distinct(0)
    ]
    roles = Roles("wide", grid, costs, labels, key=max(keys, key=survey.is_distinct, default=None))
    if (row := _probability_row(survey, labels)) is None:
        return roles
    return replace(roles, grid=grid.without(row), probabilities=Line(grid.only([row]), costs))


def _cost_columns(survey: Survey, labels: list[int]) -> list[int]:
    """Take the free columns that hold no remarks or identifiers, as one before `labels` may."""
    advice = "" if survey.grid.from_python else "; name it with --only if it holds costs"
    before_labels = 0 in survey.free and labels and max(labels) < survey.free[-1]
    for column in survey.headed(headings.is_id):
        survey.skip(column, f"it holds identifiers{advice}")
    for column in survey.headed(headings.is_remark):
        if not any(map(is_amount, survey.grid.texts(column))):
            survey.skip(column, "it holds remarks")
    first = survey.free[:1] == [0] and before_labels and survey.is_distinct(0)
    if first and (survey.numbers_rows(0) or survey.words([0])):
        survey.skip(0, f"it seems to identify the rows{advice}")
    if not survey.free:
        raise survey.no_costs()
    return survey.take(survey.free)


def _probability_row(survey: Survey, labels: list[int]) -> int | None:
    """In a file it is looked for near either end, which is where people put it."""
    grid, known, last = survey.grid, survey.wanted.known, len(survey.grid.rows) - 1
    columns = [grid.texts(column) for column in labels]
    if last == 0:
        return None
    rows = range(last + 1) if survey.is_by_axes else (0, 1, last, last - 1)
    for row in rows:
        filled = {cells[row] for cells in columns} - {""}
        if len(filled) == 1 and headings.is_probability(*filled):
            return None if known and known.has(*filled) else row
    return None


def _check_names(survey: Survey, costs: list[int], labels: list[int]) -> None:
    """Each column of costs needs a name of its own, and not one that suggests more `labels`."""
    seen, names = dict[str, int](), survey.names
    ends = labels and headings.named_ends({0: names[labels[-1]], 1: names[costs[0]]})
    for column in costs:
        name, where = names[column], survey.grid.place(None, column)
        if not name:
            raise InputError(f"{where}: the column has no name in the header")
        if (first := survey.number(seen.setdefault(name, column))) != survey.number(column):
            raise InputError(f"{where}: {quoted(name)} is the name of column {first} too")
        if ends or (labels and name.casefold() in headings.NEVER_COSTS):
            raise InputError(
                f"{where}: {quoted(name)} seems to head labels, but a row has {len(labels)} "
                f"label(s), here {survey.shown(labels)}; --ignore a column, or name the labels "
                "with --ends or --label and the costs with --only"
            )


def _refuse_words(survey: Survey, costs: list[int], advice: str = "") -> None:
    """Words could be a remark, or costs in a form that is not read, so the user must say."""
    if found := survey.holding(lambda cell: is_word(cell) or is_date(cell), costs):
        options = " ".join(f"--ignore {survey.shown([column])}" for column in found[:5])
        remedy = "drop it" if survey.grid.from_python else f"give {options}{advice}"
        where = f"{survey.grid.place(0, found[0])} ({survey.shown(found[:1])})"
        cell = quoted(survey.grid.texts(found[0])[0])
        raise InputError(f"{where}: {cell} is not a number; if the column holds no costs, {remedy}")
