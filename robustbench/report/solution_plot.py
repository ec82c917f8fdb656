"""A solution's costs under the scenarios, beside those of the solution that is best on average."""

import io
from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from robustbench.core.arrays import Floats
from robustbench.core.text import Note, digits_for, printable
from robustbench.report.drawing import noting_missing_glyphs
from robustbench.report.prepared_plans import held_out_figures, plans_name
from robustbench.report.solution import (
    Record,
    comparison_name,
    criterion_name,
    mean_name,
    measure,
    number,
    objective_name,
    percent,
    quantity,
)

_MOST_NAMED, _MOST_IN_A_LEGEND = 30, 9
_LONGEST_NAME = 28
_ROBUST, _AVERAGE, _COMPARED = "#0b5394", "#e08214", "#7b3294"


def as_picture(record: Record, extension: str, note: Note) -> bytes:
    picture = io.BytesIO()
    # A label with dollar signs is text, not a formula.
    with rc_context({"text.parse_math": False, "text.usetex": False}), noting_missing_glyphs(note):
        draw(record).savefig(picture, format=extension, dpi=150)
    return picture.getvalue()


def draw(record: Record) -> Figure:
    """The frontier if there is one; else the held-out scenarios, or those that the solve saw."""
    if record["frontier"]:
        return _draw_frontier(record)
    if record.get("plans"):
        return _draw_prepared_plans(record)
    figure = Figure(figsize=(7.5, 4.5), layout="constrained")
    axes = figure.subplots()
    if record["holdout"]:
        plans = [(plan["holdout"], name, colour) for plan, name, colour in _solutions(record)]
        _draw_held_out(axes, record, plans)
    else:
        _draw_scenarios(axes, record)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", frameon=False)
    return figure


def _draw_frontier(record: Record) -> Figure:
    """The mean against the criterion, and beside it the same plans on the held-out scenarios."""
    holdout = record["holdout"]
    figure = Figure(figsize=(10 if holdout else 7, 4.5), layout="constrained")
    is_alike = record["criterion"] != "regret"  # Held-out scenarios have costs, but no regrets.
    panels = figure.subplots(1, 2 if holdout else 1, sharex=True, sharey=is_alike, squeeze=False)[0]
    title = "the scenarios that were solved for" if record["scenarios"] else "the uncertainty set"
    panels[0].set(title=title, xlabel=mean_name(record), ylabel=criterion_name(record))
    _draw_points(panels[0], record, lambda plan: (plan["mean"], plan["objective"]))
    figure.legend(loc="outside lower center", frameon=False, ncols=3)
    if holdout:
        key = "cvar" if record["criterion"] == "cvar" else "worst"
        risk = criterion_name(record) if key == "cvar" else f"worst {quantity(record)}"
        panels[1].set(title=f"{len(holdout['values'])} held-out scenario(s)", ylabel=risk)
        panels[1].set_xlabel(f"mean {quantity(record)}")
        _draw_points(
            panels[1], record, lambda plan: (plan["holdout"]["mean"], plan["holdout"][key])
        )
    return figure


def _draw_points(axes: Axes, record: Record, place: Callable[[Record], tuple[Any, Any]]) -> None:
    # A plan that some scenario makes unusable has no figures to draw.
    points = {k: plan for k, plan in enumerate(record["frontier"], 1) if None not in place(plan)}
    for proven, name, fill in (True, "frontier", _ROBUST), (False, "not proven", "white"):
        if places := [place(p) for p in points.values() if (p["status"] == "optimal") == proven]:
            means, risks = np.transpose(places)
            axes.scatter(means, risks, 45, fill, edgecolors=_ROBUST, label=name, zorder=3)
    axes.plot(*np.transpose(list(map(place, points.values()))), ":", color=_ROBUST, linewidth=1)
    if len(points) <= _MOST_NAMED:
        for k, plan in points.items():
            axes.annotate(str(k), place(plan), (6, 5), textcoords="offset points")
    if (today := record["compared"]) and None not in place(today):
        name = _compared_name(record) + (", which is no solution" if today["broken"] else "")
        axes.scatter(*place(today), 60, _COMPARED, marker="X", label=name, zorder=2)
    axes.ticklabel_format(useOffset=False)
    axes.tick_params(labelleft=True)
    axes.margins(0.08)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def _draw_prepared_plans(record: Record) -> Figure:
    """What each further plan gains, and beside it the held-out scenarios or those of the solve."""
    has_scenarios = bool(record["holdout"] or record["scenarios"])
    figure = Figure(figsize=(10.5 if has_scenarios else 5, 4.8), layout="constrained")
    widths = [1, 2.4] if has_scenarios else [1]
    panels = figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0]
    _draw_gains(panels[0], record)
    if record["holdout"]:
        figures, average = held_out_figures(record), comparison_name(record)
        colours = {plans_name(1): _COMPARED, average: _AVERAGE, next(iter(figures)): _ROBUST}
        shown = [(figures[name], name, colours[name]) for name in figures if name in colours]
        _draw_held_out(panels[1], record, shown)
        panels[1].legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
    elif has_scenarios:
        _draw_taken_plans(panels[1], record)
    for axes in panels:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _draw_gains(axes: Axes, record: Record) -> None:
    steps = [step for step in record["by_count"] if step["objective"] is not None]
    places = [(step["count"], step["objective"]) for step in steps]
    axes.plot(*np.transpose(places), ":", color=_ROBUST, linewidth=1)
    for proven, name, fill in (True, "optimal", _ROBUST), (False, "not proven", "white"):
        if found := [each for each in steps if (each["status"] == "optimal") == proven]:
            counts, values = ([each[key] for each in found] for key in ("count", "objective"))
            axes.scatter(counts, values, 45, fill, edgecolors=_ROBUST, label=name, zorder=3)
    if found := [
        each for each in steps if each["status"] != "optimal" and each["bound"] is not None
    ]:
        counts, bounds = ([each[key] for each in found] for key in ("count", "bound"))
        axes.scatter(counts, bounds, 90, "grey", marker="_", label="bound")
    axes.set(xlabel="plans", ylabel=criterion_name(record))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.margins(0.1)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False)


def _draw_taken_plans(axes: Axes, record: Record) -> None:
    """Each plan in each scenario, with a full mark where it is taken."""
    names, named = record["scenarios"], len(record["scenarios"]) <= _MOST_NAMED
    taken, order = np.array(record["taken"]), np.arange(len(names))
    if not named:
        order = np.argsort(record["values"])[:: 1 if measure(record) == "profit" else -1]
    positions, size = np.arange(1, len(names) + 1), 7 if named else 3
    for k, (plan, marker) in enumerate(zip(record["plans"], cycle("os^Dv"))):
        values, is_taken = np.array(plan["values"], float)[order], taken[order] == k
        style: dict[str, Any] = {"color": f"C{k}", "markersize": size}
        label = f"plan {k + 1}" if k < _MOST_IN_A_LEGEND else None
        axes.plot(positions[is_taken], values[is_taken], marker, label=label, **style)
        axes.plot(positions[~is_taken], values[~is_taken], marker, mfc="none", alpha=0.35, **style)
    value = f"{objective_name(record)} {number(record['objective'], 6)}"
    axes.axhline(record["objective"], color="black", linestyle="--", linewidth=1, label=value)
    if named:
        labels = [_shortened(printable(name)) for name in names]
        axes.set_xticks(positions, labels, rotation=35, ha="right")
    what = "scenario" if named else "scenarios, from the worst to the best"
    axes.set(xlabel=f"{what}; a full mark is the plan that is taken", ylabel=measure(record))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False, ncols=5)


def _compared_name(record: Record) -> str:
    """Matplotlib would leave a name that starts with an underscore out of the legend."""
    return "the plan " + _shortened(printable(record["compared"]["name"]))


def _solutions(record: Record) -> list[tuple[Record, str, str]]:
    """Each plan's part of the record, with its name and colour."""
    plans = [(record, "robust solution", _ROBUST)]
    if record["best_on_average"]:
        plans.append((record["best_on_average"], comparison_name(record), _AVERAGE))
    if record["compared"] and record["compared"]["objective"] is not None:
        plans.append((record["compared"], _compared_name(record), _COMPARED))
    return plans


def _draw_scenarios(axes: Axes, record: Record) -> None:
    named = len(record["scenarios"]) <= _MOST_NAMED
    digits = digits_for([plan["objective"] for plan, _, _ in _solutions(record)], 6)
    for (solution, name, colour), marker in zip(_solutions(record), "ox+", strict=False):
        values = solution["values"]
        if not named:
            values = sorted(values, reverse=measure(record) != "profit")
        label = f"{name} ({objective_name(record)} {number(solution['objective'], digits)})"
        positions, size = np.arange(1, len(values) + 1), 7 if named else 3
        axes.plot(positions, values, marker, color=colour, label=label, markersize=size)
        axes.axhline(solution["objective"], color=colour, linestyle="--", linewidth=1)
    if named:
        names = [_shortened(printable(name)) for name in record["scenarios"]]
        axes.set_xticks(range(1, len(names) + 1), names, rotation=35, ha="right")
    axes.set_xlabel("scenario" if named else "scenarios, from each solution's worst to its best")
    axes.set_ylabel(measure(record))
    axes.ticklabel_format(axis="y", useOffset=False)


def _draw_held_out(axes: Axes, record: Record, solutions: list[tuple[Record, str, str]]) -> None:
    """For each cost, how often a plan exceeds it. For a profit, how often it falls short."""
    holdout = record["holdout"]
    count = len(holdout["values"])
    shares = 100 * np.array(holdout["probabilities"] or [1 / count] * count)
    # A solution that some scenario makes unusable has no figures to draw.
    solutions = [solution for solution in solutions if solution[0]["worst"] is not None]
    digits = {
        key: digits_for([figures[key] for figures, _, _ in solutions], 4)
        for key in ("mean", "cvar", "worst")
    }
    for (figures, name, colour), style in zip(solutions, ("-", "--", "-."), strict=False):
        shown = {key: number(figures[key], digits[key]) for key in digits}
        label = "{}: mean {mean}, CVaR {cvar}, worst {worst}".format(name, **shown)
        values, beyond = _exceedance(np.array(figures["values"]), shares, record["maximize"])
        axes.step(values, beyond, style, where="post", color=colour, label=label)
    axes.axhline(100 * holdout["tail"], color="grey", linestyle=":", linewidth=1)
    tail = f"the CVaR is the mean of the {percent(holdout['tail'])} below the dotted line"
    axes.set_xlabel(f"{quantity(record)} in {count} held-out scenario(s); {tail}")
    side = "a lower profit" if record["maximize"] else "a higher cost"
    axes.set_ylabel(f"scenarios with {side}, %")
    axes.set_ylim(0, 102)
    axes.ticklabel_format(axis="x", useOffset=False)


def _exceedance(values: Floats, shares: Floats, are_profits: bool) -> tuple[Floats, Floats]:
    """The values from the best to the worst, and the share of those that are worse than each."""
    order = np.argsort(-values if are_profits else values)
    worse = np.maximum(shares.sum() - np.cumsum(shares[order]), 0)
    return np.r_[values[order[0]], values[order]], np.r_[shares.sum(), worse]


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"
