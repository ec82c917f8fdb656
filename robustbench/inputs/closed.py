"""Variables that cost `inf` in some scenario, and so cannot be used.

The presolve fixes them to 0. A set holds finite numbers only, and so does an instance file. There
they have a cost, in every scenario, that is more than any solution without them costs. Such a
solution is then better in each scenario, and so under every criterion.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.table import Table
from robustbench.core.text import quoted
from robustbench.core.validation import dense_array, finite_array
from robustbench.core.variables import shown
from robustbench.instances.instance import Instance
from robustbench.problems.rules import Rules


@dataclass(frozen=True, eq=False)
class Closed:
    variables: NDArray[np.bool_]
    costs: Floats
    """By scenario, as they are minimised, and prohibitive only where they were infinite."""
    infinite: NDArray[np.bool_]
    """By scenario, which costs were infinite."""

    def uses_any(self, x: Binary) -> bool:
        return bool(np.any(x[self.variables]))

    def ruled_out(self, instance: Instance) -> Instance:
        """With these variables fixed to 0. A regret's rivals may use one where it is open."""
        fixed = np.where(self.variables, 0, FREE).astype(np.int8)
        return instance.with_rules(Rules.fixing("nothing that costs inf", fixed, False))


def close(table: Table, maximize: bool) -> tuple[Table, Closed | None]:
    """The table with finite numbers. Among profits, -inf closes a variable too."""
    infinite = np.isinf(table.values)
    if not infinite.any():
        return table, None
    if not maximize:
        refuse_infinite(table, "but a cost can only be inf", table.values == -np.inf)
    sign = -1.0 if maximize else 1.0
    costs = np.where(infinite, 0.0, sign * table.values)
    # A power of ten is whole wherever the costs are, which lets the search round its bounds.
    prohibitive = 10.0 ** np.ceil(np.log10(2 * np.abs(costs).sum(axis=0).max() or 1.0))
    variables = np.logical_or.reduce(infinite, axis=1)
    closed = Closed(variables, np.where(infinite, prohibitive, costs).T, infinite.T)
    costs[variables] = prohibitive
    return replace(table, values=sign * costs), closed


def refuse_infinite(table: Table, reason: str, cells: NDArray[np.bool_] | None = None) -> None:
    if (cells := np.isinf(table.values) if cells is None else cells).any():
        row, column = np.argwhere(cells)[0].tolist()
        where = f"{table.where(row)}, " if table.rows else ""
        name = f"{shown(table.labels[row])} under {quoted(table.columns[column])}"
        raise table.error(f"{where}{name} is {table.values[row, column]}, {reason}")


def cost_array(values: Any, name: str, dimensions: int) -> Floats:
    """As `finite_array`, but infinite entries pass."""
    array = dense_array(values, name)
    infinite = np.isinf(array)
    finite_array(np.where(infinite, 0.0, array) if infinite.any() else array, name, dimensions)
    return array
