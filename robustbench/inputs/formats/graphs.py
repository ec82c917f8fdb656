"""Graphs that are no tables: TSPLIB files, and the text files of the paper's authors.

The latter are numbers separated by white space.
A graph file is N, n, the n nominal costs, then n pairs of nodes from 0.
A scenario file is `n m`, then m lines of n costs.
"""

import re
from itertools import islice, permutations

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.files import Source
from robustbench.core.table import Table
from robustbench.core.text import Note
from robustbench.core.validation import check_values
from robustbench.inputs.cells import Cells, parse_numbers, place
from robustbench.inputs.formats.tables import format_of
from robustbench.instances import tsplib

_START = re.compile(r"\s*(\d{1,18})\s+(\d{1,18})\s", re.ASCII)


def is_authors_file(source: Source) -> bool:
    """These files start with two counts, and a list of edges with lines of equal length."""
    if format_of(source) != "text" or source.unpacked_name.suffix.lower() in (".csv", ".tsv"):
        return False
    text = source.first_text()
    widths = [len(line.split()) for line in text.strip().splitlines()[:2]]
    return bool(_START.match(text)) and not (len(widths) == 2 and widths[0] == widths[1] > 2)


def read_authors(
    graph: Source, scenarios: Source | None, encoding: str | None, note: Note
) -> Table:
    nodes, size, values = _read(graph, encoding)
    if len(values) != 3 * size:
        if len(values) == nodes * size:
            raise InputError(
                f"{graph}: this is a scenario file; give GRAPH --costs {graph.path.name}"
            )
        raise InputError(
            f"{graph}: the format of this file is not known. It is no table, which has a header "
            "or rows of equal length, and no graph file of the paper's authors, which has "
            f"{3 * size} numbers after these two counts and not {len(values)}"
        )
    labels = _edges(graph, values[size:].reshape(size, 2), nodes)
    if scenarios is None:
        note(f"{graph}: the nominal costs are the only scenario; --costs takes a scenario file")
        return Table(str(graph), ("from", "to"), labels, ("nominal",), values[:size, None])
    length, count, costs = _read(scenarios, encoding)
    if length != size:
        raise InputError(f"{scenarios}: has costs for {length} edges, but {graph} has {size}")
    if len(costs) != count * size:
        raise InputError(
            f"{scenarios}: {count} scenarios of {size} costs are {count * size} numbers, "
            f"but there are {len(costs)}"
        )
    names = tuple(str(k + 1) for k in range(count))
    return Table(str(graph), ("from", "to"), labels, names, costs.reshape(count, size).T)


def _edges(source: Source, ends: Floats, nodes: int) -> list[tuple[str, ...]]:
    valid = ((ends == np.rint(ends)) & (ends >= 0) & (ends < nodes)).all(axis=1)
    if not valid.all():
        index = int(np.argmin(valid))
        raise InputError(
            f"{source}: edge {index + 1} joins {ends[index, 0]:g} and {ends[index, 1]:g}, "
            f"but the nodes are 0 to {nodes - 1}"
        )
    if (used := len(np.unique(ends))) < nodes:
        raise InputError(
            f"{source}: the graph is disconnected: edges reach {used} of {nodes} nodes"
        )
    return [(str(u), str(v)) for u, v in ends.astype(np.int64).tolist()]


def _read(source: Source, encoding: str | None) -> tuple[int, int, Floats]:
    """The two counts, and the numbers after them."""
    text = source.text(encoding)
    start = _START.match(text)
    if not start or not text[start.end() :].strip():
        raise InputError(f"{source}: expected two counts and then costs, separated by white space")
    lines = [row for line in text.splitlines() if (row := "\n".join(line.split()))]
    count = sum(line.count("\n") + 1 for line in lines)
    check_values(source, count)

    def where(_: int, index: int) -> str:
        position = next(islice(re.finditer(r"\S+", text), index, None)).start()
        before = text[:position].split("\n")
        return f"{source}: {place(len(before), len(before[-1].split()))}"

    cells = Cells(["\n".join(lines)], count, where)
    if found := cells.search(","):
        raise InputError(f"{found[1]} is not a number with a decimal point")
    return int(start[1]), int(start[2]), parse_numbers(cells, ".")[0, 2:]


def is_atsp(source: Source) -> bool:
    return bool(re.search(r"(?im)^\s*TYPE\s*:?\s*ATSP", source.first_text()))


def read_tsplib(source: Source, directed: bool, note: Note) -> Table:
    """The complete graph on the file's node numbers, with one scenario."""
    try:
        from robustbench.instances.tsplib_format import parse_distances, parse_nodes
    except ImportError:
        message = "reading TSPLIB files needs the extra `tsplib`: pip install tsplib95"
        raise InputError(f"{source}: {message}") from None
    if source.size > tsplib.MAX_BYTES:
        raise InputError(f"{source}: the file is past the limit of {tsplib.MAX_BYTES:,} bytes")
    data = source.read()
    distances = parse_distances(data, str(source), tsplib.MAX_BYTES, directed)
    numbers, rule = parse_nodes(data, str(source))
    if rule != "EXPLICIT":
        zeros = np.count_nonzero(distances == 0)
        lost = f", which makes {zeros} of them 0; scale the coordinates up" if zeros else ""
        note(f"{source}: TSPLIB's rule {rule} rounds the distances to whole numbers{lost}")
    nodes = list(map(str, numbers))
    labels = [(u, v) for later, v in enumerate(nodes) for u in nodes[:later]]
    if directed:
        labels = list(permutations(nodes, 2))
    return Table(str(source), ("from", "to"), list(labels), ("distance",), distances[:, None])
