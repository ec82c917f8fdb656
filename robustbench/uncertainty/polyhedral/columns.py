"""Which entries of z a program holds as columns.

Most entries of a diagonal polyhedron only use up room in the rows until a vertex pays for them.
Such an entry is idle: it rests at its lower bound, 0, and gets its column when it is first needed.
The others come first, and always have one.
"""

from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.vectors import fill
from robustbench.core.node.state import NONE
from robustbench.uncertainty.polyhedral.program import Program


@kernel
def clear(program: Program) -> None:
    """Forget the vertices and the idle columns."""
    for j in range(program.height + 1, program.columns):
        program.column_of[program.entry_of[j]] = NONE
    fill(program.values, 0.0, program.columns)
    fill(program.free_way, 0.0, program.columns)
    program.rows, program.columns = program.set_rows, program.height + 1


@kernel
def column_for(program: Program, entry: int) -> int:
    """A new column pays no vertex yet, so the basis stays optimal."""
    if program.column_of[entry] != NONE:
        return program.column_of[entry]
    j, matrix, reduced = program.columns, program.matrix, 0.0
    program.column_of[entry], program.entry_of[j] = j, entry
    program.columns += 1
    for row in range(program.set_rows):
        matrix[row, j] = program.set_columns[entry, row]
        reduced += program.reduced[program.width + row] * matrix[row, j]
    for row in range(program.set_rows, program.rows + 1):
        matrix[row, j] = 0.0
    program.reduced[j], program.upper[j] = reduced, program.set_upper[entry]
    program.free_way[j] = program.upper[j] > 0.0
    return j
