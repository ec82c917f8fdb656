"""A solution's costs under the scenarios, beside those of the solution that is best on average."""

import io

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from robustbench.core.text import Note, printable
from robustbench.report.drawing import noting_missing_glyphs
from robustbench.report.solution import (
    Record,
    comparison_name,
    measure,
    objective_name,
    percent,
    quantity,
)

_MOST_NAMED = 30
_LONGEST_NAME = 28
_ROBUST, _AVERAGE = "#0b5394", "#e08214"


def as_picture(record: Record, extension: str, note: Note) -> bytes:
    picture = io.BytesIO()
    # A label with dollar signs is text, not a formula.
    with rc_context({"text.parse_math": False, "text.usetex": False}), noting_missing_glyphs(note):
        draw(record).savefig(picture, format=extension, dpi=150)
    return picture.getvalue()


def draw(record: Record) -> Figure:
    """The held-out scenarios if there are any, else those that the solve saw."""
    figure = Figure(figsize=(7.5, 4.5), layout="constrained")
    axes = figure.subplots()
    (_draw_held_out if record["holdout"] else _draw_scenarios)(axes, record)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", frameon=False)
    return figure


def _solutions(record: Record, robust: Record) -> list[tuple[Record, str, str]]:
    """Each solution's part of the record, with its name and colour."""
    average = robust["best_on_average"]
    both = [(robust, "robust solution", _ROBUST), (average, comparison_name(record), _AVERAGE)]
    return [solution for solution in both if solution[0]]


def _draw_scenarios(axes: Axes, record: Record) -> None:
    named = len(record["scenarios"]) <= _MOST_NAMED
    for (solution, name, colour), marker in zip(_solutions(record, record), "ox", strict=False):
        values = solution["values"]
        if not named:
            values = sorted(values, reverse=measure(record) != "profit")
        label = f"{name} ({objective_name(record)} {solution['objective']:.6g})"
        positions, size = np.arange(1, len(values) + 1), 7 if named else 3
        axes.plot(positions, values, marker, color=colour, label=label, markersize=size)
        axes.axhline(solution["objective"], color=colour, linestyle="--", linewidth=1)
    if named:
        names = [_shortened(printable(name)) for name in record["scenarios"]]
        axes.set_xticks(range(1, len(names) + 1), names, rotation=35, ha="right")
    axes.set_xlabel("scenario" if named else "scenarios, from each solution's worst to its best")
    axes.set_ylabel(measure(record))
    axes.ticklabel_format(axis="y", useOffset=False)


def _draw_held_out(axes: Axes, record: Record) -> None:
    holdout = record["holdout"]
    solutions, count = _solutions(record, holdout), len(holdout["values"])
    shares = 100 * np.array(holdout["probabilities"] or [1 / count] * count)
    # A solution that some scenario makes unusable has no figures to draw.
    solutions = [solution for solution in solutions if solution[0]["worst"] is not None]
    values = [value for figures, _, _ in solutions for value in figures["values"]]
    bins = np.histogram_bin_edges(values, bins=int(np.clip(2 * count**0.5, 5, 50))).tolist()
    for figures, name, colour in solutions:
        label = "{}: mean {mean:.4g}, CVaR {cvar:.4g}, worst {worst:.4g}".format(name, **figures)
        axes.hist(figures["values"], bins, weights=shares, color=colour, alpha=0.5, label=label)
        axes.axvline(figures["cvar"], color=colour, linestyle="--")
    tail = f"dashed: CVaR, the mean of the worst {percent(holdout['tail'])}"
    axes.set_xlabel(f"{quantity(record)} in {count} held-out scenario(s); {tail}")
    axes.set_ylabel("share of scenarios, %")
    axes.ticklabel_format(axis="x", useOffset=False)


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"
