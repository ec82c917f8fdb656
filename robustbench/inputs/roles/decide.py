"""Deciding a table's layout, and then the role of each column and of the rows that are no data."""

from collections.abc import Sequence
from dataclasses import replace

from robustbench.core.errors import InputError
from robustbench.core.text import Note, listed, quoted
from robustbench.inputs.grids import headings
from robustbench.inputs.grids.cells import is_amount, is_date, is_word
from robustbench.inputs.grids.grid import Grid
from robustbench.inputs.request import Dialect
from robustbench.inputs.roles import layouts
from robustbench.inputs.roles.frames import settle_axes
from robustbench.inputs.roles.labels import evident_labels, first_choice, guess_labels
from robustbench.inputs.roles.record import Line, Roles, Wanted
from robustbench.inputs.roles.survey import Survey, matches, require_rule_columns, stated_scenarios


def decide(grid: Grid, wanted: Wanted, stated: Dialect, note: Note) -> Roles:
    survey = Survey(grid, wanted, stated, note)
    if not survey.free:
        raise survey.no_costs()
    if grid.from_python and not stated.layout:
        settle_axes(survey)
    is_open = not (survey.layout or survey.labels or stated.ends or stated.label)
    # This comes first, since a matrix's labels may look like the row numbers that pandas writes.
    if survey.layout == "matrix" or (is_open and layouts.is_matrix(survey)):
        roles = _matrix(survey)
    else:
        _skip_what_is_no_data(survey)
        title = layouts.transposed_title(survey) if is_open and len(survey.free) > 1 else None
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
    labels = survey.take(stated or [layouts.matrix_labels(survey)])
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
        titles, headed = layouts.headed_labels(survey, scenario[0], costs)
        _refuse_words(survey, costs)
    grid, names = survey.grid, survey.grid.texts(scenario[0])

    def lines(wanted: Sequence[str]) -> dict[str, Line]:
        rows = (row for row, name in enumerate(names) if matches(name, wanted, as_patterns=False))
        return {names[row]: Line(grid.only([row]), costs) for row in rows}

    require_rule_columns(survey.wanted, survey.stated, names, "row")
    own, rules = lines(survey.wanted.own_columns), lines(survey.wanted.rule_columns)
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
    own, rules = survey.named(wanted.own_columns), survey.named(wanted.rule_columns)
    require_rule_columns(wanted, stated, [names[k] for k in survey.free], "column")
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
    scenario = layouts.long_scenario(survey, labels, others)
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
