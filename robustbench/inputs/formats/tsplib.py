"""A TSPLIB file as a table: the complete graph on its node numbers, with one scenario."""

import numpy as np

from robustbench.core.errors import InputError
from robustbench.core.opening import Source
from robustbench.core.table import Table
from robustbench.core.text import Note
from robustbench.instances import tsplib


def read_tsplib(source: Source, note: Note) -> Table:
    try:
        from robustbench.instances.tsplib_format import parse_distances, parse_nodes
    except ImportError:
        message = "reading TSPLIB files needs the extra `tsplib`: pip install tsplib95"
        raise InputError(f"{source}: {message}") from None
    if source.size > tsplib.MAX_BYTES:
        raise InputError(f"{source}: the file is past the limit of {tsplib.MAX_BYTES:,} bytes")
    data = source.read()
    distances = parse_distances(data, str(source), tsplib.MAX_BYTES)
    numbers, rule = parse_nodes(data, str(source))
    if rule != "EXPLICIT":
        zeros = np.count_nonzero(distances == 0)
        lost = f", which makes {zeros} of them 0; scale the coordinates up" if zeros else ""
        note(f"{source}: TSPLIB's rule {rule} rounds the distances to whole numbers{lost}")
    nodes = list(map(str, numbers))
    labels = [(u, v) for later, v in enumerate(nodes) for u in nodes[:later]]
    return Table(str(source), ("from", "to"), list(labels), ("distance",), distances[:, None])
