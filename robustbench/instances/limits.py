"""The largest instances that are built or read. Sizes are checked before anything is allocated."""

from robustbench.core.errors import InputError
from robustbench.core.validation import MAX_VALUES

MAX_NODES = 2000
MAX_VARIABLES = 2_000_000
MAX_COSTS = MAX_VALUES
MAX_ELLIPSOID_NODES = 100
"""A generated ellipsoid has a dense covariance matrix with one row for each edge."""
MAX_SUITE = 100_000
MAX_FILE_BYTES = 1_500_000_000


def check_size(nodes: int, scenarios: int | None, uncertainty: str) -> None:
    """Refuse a complete graph whose costs would be too large."""
    most = MAX_ELLIPSOID_NODES if uncertainty == "ellipsoid" else MAX_NODES
    if nodes > most:
        kind = " for an ellipsoid" if uncertainty == "ellipsoid" else ""
        raise InputError(f"nodes: {nodes} is past the limit of {most}{kind}")
    costs = (scenarios or 1) * nodes * (nodes - 1) // 2
    if costs > MAX_COSTS:
        raise InputError(
            f"scenarios: {scenarios} on {nodes} nodes make {costs:,} costs, "
            f"past the limit of {MAX_COSTS:,}"
        )
