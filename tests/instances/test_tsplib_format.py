import gzip
import re

import numpy as np
import pytest

from robustbench.core.errors import InputError
from robustbench.instances.tsplib import distances

tsplib95 = pytest.importorskip("tsplib95")

MATRIX = np.zeros((5, 5), dtype=int)
MATRIX[np.tril_indices(5, -1)] = TRIANGLE = list(range(11, 21))
MATRIX += MATRIX.T
POINTS = (
    "NAME: four\nCOMMENT: made up in Zürich\nTYPE: TSP\nDIMENSION: 4\nEDGE_WEIGHT_TYPE: EUC_2D\n"
    "NODE_COORD_SECTION\n1 0 0\n2 30 0\n3 30 40\n4 0 40\nEOF\n"
)


def explicit(layout, matrix=MATRIX):
    lower = layout.startswith("LOWER") == layout.endswith("ROW")
    weights = [
        str(matrix[i, j])
        for i in range(5)
        for j in range(5)
        if layout == "FULL_MATRIX" or ("DIAG" in layout if i == j else (j < i) == lower)
    ]
    return (
        f"TYPE: TSP\nDIMENSION: 5\nEDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: {layout}\n"
        f"EDGE_WEIGHT_SECTION\n{' '.join(weights[:7])}\n{' '.join(weights[7:])}\nEOF\n"
    )


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "mine.tsp"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return distances(str(path)).tolist()

    return read


@pytest.mark.parametrize("display", ["", "DISPLAY_DATA_SECTION\n1 0 0\n2 1 1\n"])
@pytest.mark.parametrize(
    "layout",
    ["FULL_MATRIX"]
    + [f"{a}{b}_{c}" for a in ("UPPER", "LOWER") for b in ("", "_DIAG") for c in ("ROW", "COL")],
)
def test_every_matrix_format(layout, display, read):
    assert read(explicit(layout).replace("EOF", display + "EOF")) == TRIANGLE


@pytest.mark.parametrize(
    ("kind", "point", "distance"),
    [
        ("EUC_2D", "1.5 2", 3),
        ("EUC_3D", "2 3 6", 7),
        ("MAN_2D", "3 -4", 7),
        ("MAN_3D", "1 2 3", 6),
        ("MAX_2D", "3 -4", 4),
        ("MAX_3D", "1 5 3", 5),
        ("CEIL_2D", "1 1", 2),
        ("ATT", "30 40", 16),
        ("GEO", "0 1.30", 167),
        ("XRAY1", "350 2 3", 1000),
        ("XRAY2", "350 2 3", 800),
    ],
)
def test_every_weight_type(kind, point, distance, read):
    origin = " 0" * len(point.split())
    nodes = f"1{origin}\n2 {point}\n3{origin}\n"
    assert (
        read(f"DIMENSION: 3\nEDGE_WEIGHT_TYPE: {kind}\nNODE_COORD_SECTION\n{nodes}")[0] == distance
    )


@pytest.mark.parametrize(
    "content",
    [
        POINTS.lower(),
        POINTS.encode("utf-16"),
        POINTS.encode("utf-8-sig"),
        POINTS.encode("cp1252"),
        POINTS.encode().replace(b"made", "é ".encode() + b"\xff"),
        gzip.compress(POINTS.encode()),
        POINTS.replace("\n", "\r"),
        POINTS.replace("\n", " \r\n\r\n\t"),
        POINTS.replace(" ", "\xa0"),
        POINTS.replace(":", " :"),
        POINTS.replace(":", ""),
        POINTS.replace("EOF\n", ""),
        POINTS.replace("SECTION", "SECTION :"),
        POINTS.replace("TSP", "TSP (A. Remark)"),
        POINTS.replace("DIMENSION", "BEST KNOWN: 140\nDIMENSION"),
        POINTS.replace("made up", "DIMENSION: 9 EOF"),
        POINTS.replace("EOF", "OTHER_SECTION\n1 2\nEOF\nA postscript"),
        POINTS.replace("1 0 0\n2 30 0", "2 3.0e+01 0\n001 0 0"),
    ],
    ids=lambda content: "",
)
def test_other_spellings_give_the_clean_files_distances(content, read):
    assert read(content) == [30, 50, 40, 40, 50, 30]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("<html>Not found</html>", "not a TSPLIB file"),
        (POINTS.replace("TSP", "ATSP"), "asymmetric"),
        (explicit("FULL_MATRIX", np.triu(MATRIX)), "asymmetric: from node 1 to 2 is 11"),
        (POINTS.replace("TSP", "CVRP"), "not a TSP file: its TYPE is 'CVRP'"),
        (POINTS.replace("EUC_2D", "SPECIAL"), "'SPECIAL' is not one of"),
        (explicit("FUNCTION"), "'FUNCTION' is not one of"),
        (POINTS.replace(": 4", ": 5"), "cut off: there are 4 nodes, where 5"),
        (POINTS.replace(": 4", ": 3"), "header does not fit"),
        (POINTS.replace(": 4", ": many"), "not a whole number"),
        (POINTS.replace(": 4", ": 85900"), "past the limit"),
        (POINTS.replace(": 4", ": 4\nDIMENSION: 3"), "again with another value"),
        (POINTS.replace("3 30", "2 30"), "line 9: the node number 2 is repeated"),
        (POINTS.replace("3 30", "3 nan"), "line 9: 'nan' is not a usable number"),
        (POINTS.replace("3 30", "3 30,5"), "decimal points"),
        (POINTS.replace("3 30", "3 30 1"), "line 9 must hold"),
        (POINTS.replace("3 30", "3 1e14"), "distance is past the limit"),
        (POINTS.replace("EOF", "FIXED_EDGES_SECTION\n1 2\n-1"), "restricts the tours"),
        (explicit("UPPER_ROW").replace("12", "12.5"), "12.5 is not a whole number"),
        (explicit("FULL_MATRIX").replace("FULL_MATRIX", "UPPER_ROW"), "header does not fit"),
        (gzip.compress(POINTS.encode())[:-9], "cut off"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) and "\n" not in value else "",
)
def test_faults_are_named(content, message, read):
    with pytest.raises(InputError, match=f"mine.tsp: .*{re.escape(message)}"):
        read(content)


@pytest.mark.parametrize("text", [POINTS, explicit("UPPER_ROW")], ids=["points", "matrix"])
def test_a_file_cut_anywhere_in_its_data_says_so(text, read):
    for length in range(text.index("SECTION"), text.index("\nEOF")):
        with pytest.raises(InputError, match="cut off"):
            read(text[:length])


def test_real_files_differ_from_tsplib95_only_by_its_pi(tsplib_folder):
    for path in sorted(tsplib_folder.glob("*.tsp")):
        if path.stem not in ("att48", "bayg29", "berlin52", "gr17", "gr96", "si175", "swiss42"):
            continue
        problem = tsplib95.load(path)
        nodes = list(problem.get_nodes())
        theirs = [problem.get_weight(a, b) for i, a in enumerate(nodes) for b in nodes[:i]]
        assert np.abs(distances(str(path)) - theirs).sum() == (4 if path.stem == "gr96" else 0)
