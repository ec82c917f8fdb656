"""Model files with one random fault, and what we, HiGHS and Gurobi make of each."""

import gzip
import random
from itertools import product
from pathlib import Path

import highspy
import numpy as np
from scipy.sparse import csc_array

from robustbench import InputError, read_model

_MODELS = Path(__file__).parent / "models"
_ORIGINALS = [
    *(f"written/{name}" for name in ("pulp.lp", "pulp.mps", "pyomo.lp", "pyomo.mps")),
    *("written/python-mip.lp", "written/python-mip.mps.mps.gz"),
    *("cases/placeholder.lp", "cases/placeholder.mps", "bounds.lp", "ranges.mps"),
]
_CHARACTERS = "0123456789  ..--++<>==:*\\\n,'[]^eEdxabNLG$"


def damaged(seed, folder):
    """The path of a valid file with a changed character, or a lost or doubled line."""
    rng = random.Random(seed)
    name = rng.choice(_ORIGINALS)
    data = (_MODELS / name).read_bytes()
    text = (gzip.decompress(data) if name.endswith(".gz") else data).decode()
    lines = text.splitlines(keepends=True)
    at, line = rng.randrange(len(text)), rng.randrange(len(lines))
    changed = text[:at] + rng.choice(["", *_CHARACTERS]) + text[at + 1 :]
    lost, doubled = lines[:line] + lines[line + 1 :], lines[: line + 1] + lines[line:]
    path = Path(folder, "damaged.mps" if ".mps" in name else "damaged.lp")
    path.write_text(rng.choice([changed, changed, "".join(lost), "".join(doubled)]))
    return path


def verdict(path, gurobi):
    """`refused`, `disputed` if the two libraries do not agree, `same` or `different`.

    `mixed` says that the fault has made a variable continuous, so that none of these is tried.
    """
    try:
        model = read_model(path)
    except InputError:
        return "refused"
    if model.kind != "model":
        return "mixed"
    theirs = _by_highs(path, model.placeholders)
    if theirs is None or theirs != _by_gurobi(path, model.placeholders, gurobi):
        return "disputed"
    points = np.array(list(product((0, 1), repeat=model.size)))
    solutions = _named(model.names, filter(model.is_feasible, points), ())
    return "same" if solutions == theirs else "different"


def _by_highs(path, placeholders):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    if highs.readModel(str(path)) == highspy.HighsStatus.kError:
        return None
    lp = highs.getLp()
    entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    matrix = csc_array(entries, shape=(lp.num_row_, lp.num_col_))
    whole = [kind == highspy.HighsVarType.kInteger for kind in lp.integrality_]
    columns = zip(lp.col_lower_, lp.col_upper_, whole or [False] * lp.num_col_, strict=True)
    return _solutions(lp.col_names_, columns, matrix, lp.row_lower_, lp.row_upper_, placeholders)


def _by_gurobi(path, placeholders, environment):
    import gurobipy

    try:
        model = gurobipy.read(str(path), environment)
    except gurobipy.GurobiError:
        return None
    with model:
        variables, rows = model.getVars(), model.getConstrs()
        columns = [(item.LB, item.UB, item.VType != "C") for item in variables]
        lower = [-np.inf if row.Sense == "<" else row.RHS for row in rows]
        upper = [np.inf if row.Sense == ">" else row.RHS for row in rows]
        names = [item.VarName for item in variables]
        return _solutions(names, columns, model.getA(), lower, upper, placeholders)


def _solutions(names, columns, matrix, lower, upper, placeholders):
    """A variable that can take other values than 0 and 1 shows that by a few of them.

    The slack that Gurobi makes of a range is tried at all the values that the files can need.
    """
    slacks = [name for name in names if name.startswith("MPS_Rg")]
    choices = []
    for name, (least, most, is_whole) in zip(names, columns, strict=True):
        values = {-1, 0, 1, 2} if is_whole else {0, 0.5, 1, least if least == most else 0}
        values = range(-12, 13) if name in slacks else values
        if name in placeholders:  # An equation may fix it to any value.
            values = {*values, *filter(np.isfinite, lower)}
        choices.append([value for value in values if least <= value <= most])
    points = np.array(list(product(*choices))).reshape(-1, len(names))
    sums = points @ matrix.toarray().T
    inside = ((sums >= np.array(lower) - 1e-13) & (sums <= np.array(upper) + 1e-13)).all(axis=1)
    return _named(names, points[inside], (*placeholders, *slacks))


def _named(names, points, hidden):
    return {
        frozenset(pair for pair in zip(names, x.tolist(), strict=True) if pair[0] not in hidden)
        for x in points
    }
