import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from robustbench.cli.main import main
from robustbench.instances.files import find_instances, read_header


@pytest.fixture
def generate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ROBUSTBENCH_TSPLIB_URL", "no-downloads")
    monkeypatch.setenv("ROBUSTBENCH_CACHE", str(tmp_path / "cache"))
    return lambda options="": CliRunner().invoke(main, ["generate", *options.split()])


def written():
    return [path.stem for path in find_instances(["instances"])]


def test_the_starter_suite_is_two_cells_of_the_papers_tables(generate):
    assert generate().stdout.startswith("60 instances in instances")
    assert written() == [
        f"mst-n{n}-m10-b{b}-d{d}" for n in (20, 30) for b in (1, 2, 3) for d in range(1, 11)
    ]
    assert all(read_header(path).columns["paper"] for path in find_instances(["instances"]))


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ("--nodes 4 --nodes 5,4 --beta 1.0 --draws 7", "mst-n4-m10-b1-d7 mst-n5-m10-b1-d7"),
        (
            "--nodes 20 --beta .5 --draws 11-12 --seed 3",
            "mst-n20-m10-b0.5-d11-s3 mst-n20-m10-b0.5-d12-s3",
        ),
        ("--problem tsp --beta 1 --draws 1 --unit-vector", "tsp-n12-m10-b1-d1-unit"),
        ("--uncertainty polytope --scenarios 5 --beta 2 --draws 1", "mst-n12-polytope-b2-d1"),
    ],
)
def test_options_choose_the_instances(options, names, generate):
    assert generate(options).exit_code == 0
    assert written() == names.split()


def test_tsplib_names_are_found_in_the_given_folder(generate, tsplib_folder, monkeypatch):
    pytest.importorskip("tsplib95")
    Path("mine").mkdir()
    for name in ("gr17", "gr21"):
        shutil.copy(tsplib_folder / f"{name}.tsp", "mine")
    monkeypatch.delenv("ROBUSTBENCH_TSPLIB")
    assert "Put it in" in generate("--tsplib gr17").stderr
    result = generate("--tsplib gr17,gr21 --tsplib-dir mine --beta 1 --draws 1")
    assert "--draws does not apply" in result.stderr
    assert written() == ["tsp-gr17-m10-b1", "tsp-gr21-m10-b1"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--nodes twenty", "'twenty' is not a positive whole number"),
        ("--nodes 20,", "'' is not"),
        ("--beta nan", "'nan' is not"),
        ("--beta 1e999", "beta: inf is not"),
        ("--draws 5-1", "runs backwards"),
        ("--draws 1-99999999999", "past the limit"),
        ("--nodes 20,100000", "past the limit of 2000"),
        ("--scenarios 10,1000000000", "past the limit of 100,000,000"),
        ("--problem mst --tsplib gr17", "applies only to the problem tsp"),
        ("--out file/below", "a file is in the way"),
    ],
)
def test_bad_options_write_nothing(options, message, generate):
    Path("file").touch()
    result = generate(options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert list(Path().iterdir()) == [Path("file")]


def test_only_force_overwrites(generate):
    path = Path("instances/mst-n20-m10-b1-d1.json")
    path.parent.mkdir()
    path.write_text("mine")
    assert generate().exit_code == 2
    assert (written(), path.read_text()) == ([path.stem], "mine")
    assert generate("--force --draws 1").exit_code == 0
    assert read_header(path).name == path.stem


def test_generating_loads_no_solver(tmp_path):
    script = (
        "import sys; from robustbench.cli.main import main;"
        "main(['generate', '--draws', '1'], standalone_mode=False);"
        "assert not {'numba', 'pyscipopt', 'pandas'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 0
