"""A solution's cost under each scenario, beside that of the solution that is best on average."""

import io
import warnings

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from robustbench.report.solution import Record, number, printable

_MOST_NAMED = 30
_LONGEST_NAME = 28


def as_picture(record: Record, extension: str) -> bytes:
    picture = io.BytesIO()
    # A label with dollar signs is text, not a formula.
    with rc_context({"text.parse_math": False, "text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw(record).savefig(picture, format=extension, dpi=150)
    return picture.getvalue()


def draw(record: Record) -> Figure:
    figure = Figure(figsize=(7.5, 4.5), layout="constrained")
    axes = figure.subplots()
    named = len(record["scenarios"]) <= _MOST_NAMED
    _series(axes, record, "robust solution", "#0b5394", "o", named)
    if average := record["best_on_average"]:
        _series(axes, average, "best on average", "#e08214", "x", named)
    if named:
        names = [_shortened(printable(name)) for name in record["scenarios"]]
        axes.set_xticks(range(1, len(names) + 1), names, rotation=35, ha="right")
    axes.set_xlabel("scenario" if named else "scenarios, from each solution's worst to its best")
    axes.set_ylabel(record["criterion"])
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def _series(axes: Axes, record: Record, name: str, colour: str, marker: str, named: bool) -> None:
    values = record["values"] if named else sorted(record["values"], reverse=True)
    label = f"{name} (worst case {number(record['objective'])})"
    positions = np.arange(1, len(values) + 1)
    axes.plot(positions, values, marker, color=colour, label=label, markersize=7 if named else 3)
    axes.axhline(record["objective"], color=colour, linestyle="--", linewidth=1)


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"
