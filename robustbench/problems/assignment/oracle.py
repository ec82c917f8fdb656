"""LIN-O for assignments."""

from robustbench.core.arrays import Indices
from robustbench.core.node.bindings import Callbacks
from robustbench.core.node.compiled_oracle import CompiledOracle
from robustbench.problems.assignment.exchanges import exchanges
from robustbench.problems.assignment.pricing import price
from robustbench.problems.assignment.table import Table, make_table, minimize


class CheapestMatching(CompiledOracle):
    """On a table whose rows are the smaller side."""

    state_type = Table
    kernels = {"minimize": minimize, "price": price, "exchanges": exchanges}

    def __init__(self, rows: Indices, columns: Indices, shape: tuple[int, int]) -> None:
        super().__init__(len(rows))
        self.rows, self.columns, self.shape = rows, columns, shape

    def make_state(self, callbacks: Callbacks) -> Table:
        return make_table(self.rows, self.columns, self.shape)
