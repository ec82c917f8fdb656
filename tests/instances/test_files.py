import base64
import json
import pickle
import re
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from strategies import connected_graphs, scenario_sets

from robustbench.core.errors import InputError
from robustbench.instances.content import pack, unpack
from robustbench.instances.files import (
    find_instances,
    read_header,
    read_instance,
    write_instance,
)
from robustbench.instances.instance import Instance
from robustbench.instances.suite import Suite, build, generate
from robustbench.problems.assignment import Assignment
from robustbench.problems.black_box import BlackBox
from robustbench.problems.graph import Graph
from robustbench.problems.model import BinaryModel
from robustbench.problems.mst import SpanningTree
from robustbench.problems.rows import Row
from robustbench.problems.selection import Selection
from robustbench.problems.tsp import Tour
from robustbench.uncertainty.budgeted import Budgeted
from robustbench.uncertainty.ellipsoid import Ellipsoid
from robustbench.uncertainty.polytope import Polytope
from robustbench.uncertainty.scenarios import Scenarios

SAMPLES = Path(__file__).parent / "samples"
LABELS = ("007", "NA", "Zürich", '<"\n">')
SQUARE = Graph(4, np.array([[0, 1], [1, 2], [2, 3], [3, 0]]), LABELS)
COSTS = np.array([0.1, -2.0, 1 / 3, 4.0])
PROBLEMS = [
    SpanningTree(SQUARE),
    Tour(SQUARE),
    Assignment([[0, 0], [0, 1], [1, 0], [1, 2]], LABELS[:2], LABELS[1:]),
    Selection(4, 2),
    BinaryModel(LABELS, [Row([0, 2], [1.5, 1], 1, np.inf), Row([1, 3], [1, 1], -np.inf, 1)]),
    BinaryModel(LABELS, []),
]
SETS = [
    Scenarios([COSTS, COSTS[::-1]], [1e-9, -3], ["wet", "dry"]),
    Budgeted(COSTS, np.abs(COSTS), 1.5),
    Polytope(np.vstack([-np.eye(4), np.ones(4)]), np.r_[-COSTS, 9]),
    Ellipsoid(COSTS, np.eye(4) + 0.5, 2.0),
    Ellipsoid(COSTS, [1, 2, 3, 4]),
]
CUBE = (np.arange(16)[:, None] >> np.arange(4) & 1).astype(np.int8)
ONE = Suite(nodes=5, scenarios=3, beta=1, draws=1)


def edit(path, change):
    document = json.loads(path.read_text())
    change(document)
    path.write_text(json.dumps(document))


@pytest.mark.parametrize("uncertainty", SETS, ids=lambda value: value.kind)
@pytest.mark.parametrize("problem", PROBLEMS, ids=lambda value: value.kind)
def test_every_kind_comes_back_as_it_was(problem, uncertainty, tmp_path):
    write_instance(Instance("mine", problem, uncertainty), tmp_path / "a.json")
    header = read_header(tmp_path / "a.json")
    loaded = header.load()
    assert (header.columns["problem"], header.columns["paper"]) == (problem.kind, False)
    assert header.columns["uncertainty"] == uncertainty.kind
    assert (type(loaded.problem), loaded.name) == (type(problem), "mine")
    for x in CUBE:
        assert loaded.problem.is_feasible(x) == problem.is_feasible(x)
        assert loaded.uncertainty.worst_case(x) == pytest.approx(uncertainty.worst_case(x))
    for old, new in ((problem, loaded.problem), (uncertainty, loaded.uncertainty)):
        old, new = getattr(old, "graph", old), getattr(new, "graph", new)
        for labels in ("labels", "left_labels", "right_labels"):
            assert getattr(old, labels, None) == getattr(new, labels, None)
    assert loaded.problem.variables() == problem.variables()


@given(st.data())
def test_awkward_costs_come_back_bit_for_bit(tmp_path_factory, data):
    graph = data.draw(connected_graphs(max_nodes=9))
    scenarios = data.draw(scenario_sets(len(graph.edges)))
    path = tmp_path_factory.getbasetemp() / "awkward.json"
    write_instance(Instance("x", SpanningTree(graph), scenarios), path, overwrite=True)
    loaded = read_instance(path)
    assert np.array_equal(loaded.problem.graph.edges, graph.edges)
    assert np.array_equal(loaded.uncertainty.costs, scenarios.costs)
    assert np.array_equal(loaded.uncertainty.constants, scenarios.constants)


@pytest.mark.parametrize("extreme", [127, 128, -32769, 2**31, 0.5, np.inf])
def test_packing_picks_a_type_that_holds_every_value(extreme):
    array = np.r_[np.zeros(300), extreme].reshape(7, 43)
    assert np.array_equal(unpack(json.loads(json.dumps(pack(array)))), array)


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.json")), ids=lambda path: path.stem)
def test_version_1_files_still_give_their_checksums(path):
    assert read_instance(path).name == path.stem


def test_a_recipe_is_small_and_loads_without_its_file(tmp_path):
    (path,) = generate(Suite(nodes=20, scenarios=100, beta=2, draws=3), tmp_path)
    assert path.stat().st_size < 400
    header = read_header(path)
    path.unlink()
    assert header.columns == {
        **{"problem": "mst", "nodes": 20, "edges": 190, "scenarios": 100, "beta": 2, "draw": 3},
        **{"uncertainty": "scenarios", "tsplib": None, "paper": True, "size": None, "shape": None},
    }
    costs = pickle.loads(pickle.dumps(header)).load().uncertainty.costs
    assert np.array_equal(costs, build("mst-n20-m100-b2-d3").uncertainty.costs)


@pytest.mark.parametrize("kind", ["scenarios", "budgeted", "polytope", "ellipsoid"])
def test_a_recipe_and_its_data_have_one_checksum(kind, tmp_path):
    suite = Suite("tsp", nodes=8, beta=1, draws=1, uncertainty=kind)
    recipe = read_header(*generate(suite, tmp_path))
    both = read_header(*generate(suite, tmp_path, explicit=True))
    write_instance(both.load(), tmp_path / "data.json")
    assert (recipe.explicit, both.explicit) == (False, True)
    assert recipe.columns == both.columns
    assert recipe.checksum == both.checksum == read_header(tmp_path / "data.json").checksum


def test_other_data_is_overwritten_only_on_request(tmp_path):
    (path,) = generate(ONE, tmp_path)
    before, other = path.read_bytes(), build("mst-n4-m1-b1-d1")
    with pytest.raises(InputError, match="not overwritten"):
        write_instance(other, path)
    assert path.read_bytes() == before
    write_instance(other, path, overwrite=True)
    assert read_instance(path).name == other.name


def refusal(command, path):
    """What `export` says, which only loads the file and writes it in another form."""
    done = command(f"export {path} --out model.mps")
    assert done.exit_code == 2
    return done.stderr


def sample(name):
    return (SAMPLES / f"{name}.json").read_text()


def packed(data, shape, kind="float64"):
    return {"type": kind, "shape": shape, "zlib": base64.b64encode(zlib.compress(data)).decode()}


@pytest.mark.parametrize(
    ("part", "changes", "message"),
    [
        (None, {"version": 5}, "version 5 is newer .* upgrade"),
        (None, {"version": "one"}, "not a format version"),
        (None, {"format": "other"}, "not an instance file"),
        (None, {"checksum": "0" * 64}, "wrong checksum"),
        (None, {"checksum": None}, "wrong checksum"),
        (None, {"name": "a\x1b[2J"}, "printable"),
        (None, {"problem": 3}, "damaged"),
        (None, {"uncertainty": {}}, "'kind' is missing"),
        ("problem", {"kind": "clique"}, "kind 'clique' is not one of"),
        ("problem", {"edges": [[0, 1], [0, 1], [2, 3], [3, 2]]}, "disconnected"),
        ("problem", {"nodes": 10**13, "labels": None}, "disconnected"),
        ("problem", {"labels": list("abcd")}, "wrong checksum"),
        ("uncertainty", {"constants": [0, 1]}, "wrong checksum"),
        ("uncertainty", {"costs": [[1, 2, 3, np.nan]] * 2}, "NaN"),
        ("uncertainty", {"costs": [[1, 2, 3, "4"]] * 2}, "other than numbers"),
        ("uncertainty", {"costs": [[1, 2, 3], [1]]}, "damaged"),
        ("uncertainty", {"costs": [[1, 2, 3]] * 2}, "4 variables, but there are costs for 3"),
        ("uncertainty", {"costs": packed(b"", [10**6, 10**6])}, "past the limit"),
        ("uncertainty", {"costs": packed(bytes(10**6), [2, 4])}, "does not fit its shape"),
        ("uncertainty", {"costs": packed(bytes(64), [2, 4], "object")}, "'object' is .* unknown"),
        ("uncertainty", {"costs": packed(b"", [2, 4]) | {"zlib": "AAAA"}}, "array is damaged"),
    ],
)
def test_damage_is_named(part, changes, message, tmp_path, command):
    path = tmp_path / "bad.json"
    path.write_text(sample("square"))
    edit(path, lambda document: (document[part] if part else document).update(changes))
    assert re.search(f"bad.json: .*{message}", refusal(command, path.name))


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"draw": 2}, "edited"), ({"nodes": 10**8}, "past the limit"), ({"what": 1}, "damaged")],
)
def test_an_edited_recipe_is_refused_before_it_is_built(changes, message, tmp_path, command):
    (path,) = generate(ONE, tmp_path)
    edit(path, lambda document: document["recipe"].update(changes))
    assert message in refusal(command, path.name)


@pytest.mark.parametrize("name", ["square", "mst-n20-m10-b1-d1"])
def test_a_file_cut_anywhere_is_refused(name, tmp_path, command):
    text = sample(name).rstrip()
    for length in range(0, len(text), 7):
        (tmp_path / "cut.json").write_text(text[:length])
        assert re.search("cut off|empty|not an instance", refusal(command, "cut.json"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_on_windows_loads(encoding, tmp_path):
    (tmp_path / "a.json").write_text(sample("square"), encoding, newline="\r\n")
    assert read_instance(tmp_path / "a.json").problem.graph.labels == LABELS


def test_a_black_box_cannot_be_stored(tmp_path):
    with pytest.raises(InputError, match="black_box cannot be stored"):
        write_instance(Instance("f", BlackBox(np.ones_like, 4), SETS[0]), tmp_path / "f.json")
    assert not list(tmp_path.iterdir())


def test_instances_are_found_once_and_in_natural_order(tmp_path):
    paths = generate(Suite(nodes=(3, 10), beta=1, draws=(2, 10)), tmp_path)
    (tmp_path / "README.md").write_text("notes")
    (tmp_path / "._copy.json").write_text("metadata")
    assert find_instances([tmp_path, paths[0]]) == paths


def test_an_empty_or_missing_folder_is_named(tmp_path):
    with pytest.raises(InputError, match="no instance files"):
        find_instances([tmp_path])
    with pytest.raises(InputError, match="gone: no such file"):
        find_instances([tmp_path / "gone"])
