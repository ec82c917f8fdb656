"""Distances from a TSPLIB file.

tsplib95 knows the distance functions and matrix formats, but misreads much else without a word. So
it is handed only a checked and normalised copy of the parts that matter.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import starmap

import numpy as np
import tsplib95

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.files import decode, unpacked
from robustbench.instances.instance import MAX_NODES

LARGEST_DISTANCE = 1e12
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_KEYWORD = re.compile(r"([A-Za-z][\w -]*?)\s*:\s*(.*)|([A-Za-z]\w*)(?:\s+(.*))?")
_KEYS = ("TYPE", "DIMENSION", "EDGE_WEIGHT_TYPE", "EDGE_WEIGHT_FORMAT")
_RESTRICTIONS = ("FIXED_EDGES_SECTION", "EDGE_DATA_SECTION")

Line = tuple[int, list[str]]
"""A line's number and its words."""
_Weight = Callable[[int, int], float]


@dataclass
class _Parts:
    header: dict[str, str] = field(default_factory=dict)
    sections: dict[str, list[Line]] = field(default_factory=dict)
    open_ended: list[Line] | None = None
    """The section that the file stops in, if neither EOF nor a line end follows it."""

    def value(self, key: str) -> str:
        if not self.header.get(key):
            raise InputError(f"{key} is missing: the file is cut off, or not a TSPLIB file")
        return self.header[key]

    def section(self, key: str) -> list[Line]:
        if key not in self.sections:
            raise InputError(f"{key} is missing: the file is cut off or incomplete")
        return self.sections[key]


def parse_distances(data: bytes, source: str, most_bytes: int, directed: bool = False) -> Floats:
    """The distance matrix row by row, without its diagonal. Unless `directed`, its lower half."""
    data = unpacked(data, source, most_bytes)
    # A bad byte in a comment does no harm, and one in a number is refused below.
    text = decode(data, source, errors="replace").text
    if not text.strip():
        raise InputError(f"{source}: the file is empty")
    try:
        parts = _split(text)
        nodes = _check_header(parts)
        if parts.header.get("TYPE") == "ATSP" and not directed:
            raise InputError(
                "the problem is asymmetric (TYPE: ATSP), but a symmetric one is needed"
            )
        explicit = parts.value("EDGE_WEIGHT_TYPE") == "EXPLICIT"
        weight = (
            _from_matrix(parts, nodes, directed) if explicit else _from_coordinates(parts, nodes)
        )
        _check_end(parts, explicit)
        pairs = ((i, j) for i in range(nodes) for j in range(nodes if directed else i) if i != j)
        values = np.fromiter(starmap(weight, pairs), np.float64) + 0.0
        if np.abs(values).max() > LARGEST_DISTANCE:
            raise InputError(f"a distance is past the limit of {LARGEST_DISTANCE:g}")
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return values


def is_directed(data: bytes, source: str) -> bool:
    """Whether the file says that it is an ATSP. `parse_distances` reports any damage."""
    try:
        return _split(decode(data, source, errors="replace").text).header.get("TYPE") == "ATSP"
    except InputError:
        return False


def parse_nodes(data: bytes, source: str) -> tuple[list[int], str]:
    """Of a file that `parse_distances` takes: its node numbers, and its EDGE_WEIGHT_TYPE."""
    parts = _split(decode(data, source, errors="replace").text)
    rule = parts.value("EDGE_WEIGHT_TYPE")
    if rule == "EXPLICIT":
        return list(range(1, _check_header(parts) + 1)), rule
    return sorted(int(_numbers(line)[0]) for line in parts.section("NODE_COORD_SECTION")), rule


def _split(text: str) -> _Parts:
    parts = _Parts()
    section: list[Line] | None = None
    for number, line in enumerate(text.replace("\u2212", "-").split("\n"), 1):
        line = line.strip()
        if not line or line.startswith("#"):
            continue
        match = _KEYWORD.fullmatch(line)
        key = (match[1] or match[3]).upper() if match else ""
        value = (match[2] or match[4] or "") if match else ""
        if key == "EOF":
            return parts
        if key.endswith("_SECTION"):
            if key in parts.sections:
                raise InputError(f"line {number}: {key} appears a second time")
            section = parts.sections[key] = [(number, value.split())] if value else []
        elif key in _KEYS:
            # Only the first word counts: si175 has "TYPE: TSP (M.~Hofmeister)".
            value = "".join(value.lstrip("= ").upper().split()[:1])
            if parts.header.setdefault(key, value) != value:
                raise InputError(f"line {number}: {key} appears again with another value")
            section = None
        elif match and match[1]:
            section = None
        elif section is not None:
            section.append((number, line.split()))
    if section and not text[-1].isspace():
        parts.open_ended = section
    return parts


def _check_header(parts: _Parts) -> int:
    """Returns the number of nodes."""
    if not parts.header:
        raise InputError("not a TSPLIB file: it has no TYPE, DIMENSION or EDGE_WEIGHT_TYPE")
    kind = parts.header.get("TYPE", "TSP")
    if kind not in ("TSP", "ATSP"):
        raise InputError(f"not a TSP file: its TYPE is {kind!r}")
    for key in _RESTRICTIONS:
        if any(words != ["-1"] for _, words in parts.sections.get(key, [])):
            raise InputError(f"{key} restricts the tours, which is not supported")
    dimension = parts.value("DIMENSION")
    if not re.fullmatch(r"\+?[0-9]{1,18}(\.0*)?", dimension) or float(dimension) < 3:
        raise InputError(f"DIMENSION is {dimension!r}, not a whole number of at least 3")
    if float(dimension) > MAX_NODES:
        raise InputError(f"DIMENSION is {dimension}, past the limit of {MAX_NODES} nodes")
    return int(float(dimension))


def _check_end(parts: _Parts, explicit: bool) -> None:
    """A cut within the last number leaves the count right. A diagonal entry is not used."""
    data = parts.section("EDGE_WEIGHT_SECTION" if explicit else "NODE_COORD_SECTION")
    layout = parts.value("EDGE_WEIGHT_FORMAT") if explicit else ""
    if parts.open_ended is data and not ("DIAG" in layout or layout == "FULL_MATRIX"):
        raise InputError(
            "the file may be cut off within its last number; if it is complete, add a last line EOF"
        )


def _numbers(line: Line) -> list[float]:
    number, words = line
    for word in words:
        if not _NUMBER.fullmatch(word) or abs(float(word)) > 1e15:
            hint = "; use decimal points, and spaces between numbers" if "," in word else ""
            raise InputError(f"line {number}: {word[:40]!r} is not a usable number{hint}")
    return [float(word) for word in words]


def _check_count(what: str, found: int, expected: int) -> None:
    if found != expected:
        cause = "the file is cut off" if found < expected else "the header does not fit the data"
        raise InputError(f"{cause}: there are {found} {what}, where {expected} are expected")


def _from_matrix(parts: _Parts, nodes: int, directed: bool) -> _Weight:
    layout = parts.value("EDGE_WEIGHT_FORMAT")
    if layout not in tsplib95.matrix.TYPES:
        known = ", ".join(tsplib95.matrix.TYPES)
        raise InputError(f"EDGE_WEIGHT_FORMAT {layout!r} is not one of {known}")
    weights = []
    for line in parts.section("EDGE_WEIGHT_SECTION"):
        weights += (numbers := _numbers(line))
        if fractions := [value for value in numbers if not value.is_integer()]:
            raise InputError(
                f"line {line[0]}: the weight {fractions[0]} is not a whole number, as TSPLIB asks"
            )
    triangle = nodes * (nodes + (1 if "DIAG" in layout else -1)) // 2
    _check_count("weights", len(weights), nodes**2 if layout == "FULL_MATRIX" else triangle)
    matrix = tsplib95.matrix.TYPES[layout](weights, nodes, min_index=0)
    if layout == "FULL_MATRIX" and not directed:
        full = np.reshape(weights, (nodes, nodes))
        for i, j in np.argwhere(full != full.T)[:1]:
            raise InputError(
                f"the matrix is asymmetric: from node {i + 1} to {j + 1} is {full[i, j]:.0f}, "
                f"but back is {full[j, i]:.0f}"
            )
    return lambda i, j: matrix[i, j]


def _from_coordinates(parts: _Parts, nodes: int) -> _Weight:
    kind = parts.value("EDGE_WEIGHT_TYPE")
    if kind not in tsplib95.distances.TYPES:
        known = ", ".join(["EXPLICIT", *tsplib95.distances.TYPES])
        raise InputError(f"EDGE_WEIGHT_TYPE {kind!r} is not one of {known}")
    axes = 3 if kind.endswith("3D") or kind.startswith("XRAY") else 2
    lines = parts.section("NODE_COORD_SECTION")
    points: dict[float, list[float]] = {}
    for line in lines:
        node, *point = _numbers(line)
        if len(point) != axes:
            cut = "the file is cut off: " if line is lines[-1] and len(point) < axes else ""
            raise InputError(f"{cut}line {line[0]} must hold a node number and {axes} coordinates")
        if not node.is_integer() or points.setdefault(node, point) is not point:
            raise InputError(f"line {line[0]}: the node number {node:g} is repeated or not whole")
    _check_count("nodes", len(points), nodes)
    ordered = [points[node] for node in sorted(points)]
    distance = _geographical if kind == "GEO" else tsplib95.distances.TYPES[kind]
    return lambda i, j: distance(ordered[i], ordered[j])


def _geographical(start: list[float], end: list[float]) -> int:
    """TSPLIB defines these distances with 3.141592 for pi; tsplib95 takes the true value."""
    north_a, east_a, north_b, east_b = (
        3.141592 * tsplib95.utils.parse_degrees(value) / 180 for value in (*start, *end)
    )
    across = math.cos(east_a - east_b)
    cosine = (1 + across) * math.cos(north_a - north_b) - (1 - across) * math.cos(north_a + north_b)
    return int(6378.388 * math.acos(max(-1.0, min(1.0, cosine / 2))) + 1)
