"""An instance as plain fields: what an explicit file stores, and what every checksum covers."""

import hashlib
import json
from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from robustbench.core.errors import InputError
from robustbench.instances.instance import Instance
from robustbench.problems.graph import Graph
from robustbench.problems.rows import Row
from robustbench.uncertainty.scenarios import Scenarios

Fields = dict[str, Any]
"""Each value is an array, a number, a tuple of texts or None; "kind" is a text."""

_HASHED_AT_ONCE = 1 << 16


class _Form(NamedTuple):
    fields: Callable[[Any], Fields]
    restore: Callable[..., Any]


def content_of(instance: Instance) -> dict[str, Fields]:
    content = {}
    for part, forms in _FORMS.items():
        value = getattr(instance, part)
        if value.kind not in forms:
            raise InputError(f"{instance.name}: a {part} of kind {value.kind} cannot be stored")
        content[part] = {"kind": value.kind, **forms[value.kind].fields(value)}
    return content


def restore(name: str, content: dict[str, Fields]) -> Instance:
    parts = {}
    for part, forms in _FORMS.items():
        fields = dict(content[part])
        kind = fields.pop("kind")
        if kind not in forms:
            raise InputError(f"the {part}'s kind {kind!r} is not one of {', '.join(forms)}")
        parts[part] = forms[kind].restore(**fields)
    return Instance(name, **parts)


def checksum_of(content: dict[str, Fields]) -> str:
    """SHA-256 over the values, whatever their type in memory or in a file. The name is left out."""
    digest = hashlib.sha256()
    for part in _FORMS:
        for key, value in sorted(content[part].items()):
            if value is None or isinstance(value, str | tuple):
                digest.update(json.dumps([part, key, value]).encode())
                continue
            digest.update(json.dumps([part, key, np.shape(value)]).encode())
            flat = np.ravel(value)
            for start in range(0, flat.size, _HASHED_AT_ONCE):
                # Adding zero turns -0.0 into 0.0.
                digest.update((flat[start : start + _HASHED_AT_ONCE] + 0.0).astype("<f8").data)
    return digest.hexdigest()


def _texts(labels: Any) -> tuple[str, ...] | None:
    return None if labels is None else tuple(str(label) for label in labels)


def _attributes(*names: str) -> Callable[[Any], Fields]:
    """The named attributes, with labels as texts."""
    return lambda value: {
        name: _texts(getattr(value, name)) if name.endswith("labels") else getattr(value, name)
        for name in names
    }


def _constructor(module: str, name: str) -> Callable[..., Any]:
    """Imports on use, so that an instance loads only the solver libraries of its own kind."""
    return lambda **fields: getattr(import_module(f"robustbench.{module}"), name)(**fields)


def _graph_form(module: str, name: str) -> _Form:
    return _Form(
        lambda problem: _attributes("nodes", "edges", "labels")(problem.graph),
        lambda **fields: _constructor(module, name)(graph=_graph(**fields)),
    )


def _graph(nodes: int, edges: Any, labels: tuple[str, ...] | None) -> Graph:
    if nodes > 2 * len(edges):  # Checked here, as nothing else in a file bounds this number.
        raise InputError(f"the graph is disconnected: it has {nodes} nodes and {len(edges)} edges")
    return Graph(nodes, edges, labels)


def _model_fields(model: Any) -> Fields:
    rows = model.rows
    return {
        "names": _texts(model.names),
        "starts": np.cumsum([0, *(len(row.indices) for row in rows)]),
        "indices": np.concatenate([np.empty(0, np.int32), *(row.indices for row in rows)]),
        "coefficients": np.concatenate([np.empty(0), *(row.coefficients for row in rows)]),
        "lower": np.array([row.lower for row in rows], dtype=float),
        "upper": np.array([row.upper for row in rows], dtype=float),
    }


def _model(
    names: tuple[str, ...], starts: Any, indices: Any, coefficients: Any, lower: Any, upper: Any
) -> Any:
    indices, coefficients = indices.astype(np.int32), coefficients.astype(float)
    rows = [
        Row(indices[start:stop], coefficients[start:stop], float(least), float(most))
        for start, stop, least, most in zip(starts[:-1], starts[1:], lower, upper, strict=True)
    ]
    return _constructor("problems.model", "BinaryModel")(names=names, rows=rows)


def _polytope_fields(polytope: Any) -> Fields:
    matrix = polytope.A.copy()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return {
        "size": matrix.shape[1],
        "starts": matrix.indptr,
        "indices": matrix.indices,
        "coefficients": matrix.data,
        "b": polytope.b,
    }


def _polytope(size: int, starts: Any, indices: Any, coefficients: Any, b: Any) -> Any:
    from scipy.sparse import csr_array

    if size > len(coefficients):
        raise InputError(f"the polytope is unbounded: some of its {size} costs are in no row")
    matrix = csr_array((coefficients.astype(float), indices, starts), shape=(len(b), size))
    matrix.check_format(full_check=True)
    return _constructor("uncertainty.polytope", "Polytope")(A=matrix, b=b)


_FORMS = {
    "problem": {
        "mst": _graph_form("problems.mst", "SpanningTree"),
        "tsp": _graph_form("problems.tsp", "Tour"),
        "assignment": _Form(
            _attributes("pairs", "left_labels", "right_labels"),
            _constructor("problems.assignment", "Assignment"),
        ),
        "selection": _Form(
            _attributes("size", "count"), _constructor("problems.selection", "Selection")
        ),
        "model": _Form(_model_fields, _model),
    },
    "uncertainty": {
        "scenarios": _Form(_attributes("costs", "constants", "labels"), Scenarios),
        "budgeted": _Form(
            _attributes("nominal", "deviation", "budget"),
            _constructor("uncertainty.budgeted", "Budgeted"),
        ),
        "polytope": _Form(_polytope_fields, _polytope),
        "ellipsoid": _Form(
            _attributes("center", "covariance", "radius"),
            _constructor("uncertainty.ellipsoid", "Ellipsoid"),
        ),
    },
}
