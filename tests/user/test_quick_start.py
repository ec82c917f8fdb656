import subprocess
import sys
from pathlib import Path

SLOW_TO_IMPORT = {"pandas", "scipy.sparse", "scipy.optimize", "networkx", "matplotlib", "pyscipopt"}
SCRIPT = """
import sys
from robustbench.cli.main import main
main(sys.argv[1:], standalone_mode=False)
print(*sys.modules)
"""


def imported_by(*arguments):
    command = [sys.executable, "-c", SCRIPT, *arguments]
    root = Path(__file__).parents[2]
    return set(
        subprocess.run(command, cwd=root, capture_output=True, check=True).stdout.decode().split()
    )


def test_the_first_example_imports_only_what_it_needs():
    modules = imported_by("solve", "examples/network.csv", "--max-degree", "3")
    assert not modules & {"numba", *SLOW_TO_IMPORT}


def test_help_imports_no_solver():
    assert not imported_by("--help") & {"numba", *SLOW_TO_IMPORT}
