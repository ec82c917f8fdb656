"""The named classes follow their recipes, and keep their bits."""

import networkx as nx
import numpy as np
import pytest
from click.testing import CliRunner

from robustbench.cli.main import main
from robustbench.instances.classes import CLASSES
from robustbench.instances.files import read_header
from robustbench.instances.suite import Suite, build

CHECKSUMS = {
    "uniform-n30-scenarios30-d1": "352321acadae",
    "two-level-n30-scenarios30-d1": "94867c96accc",
    "mirrored-n30-scenarios30-d1": "30527b11fa95",
    "layered-n100-width2-d1": "85043dabd24d",
    "interval-tree-n15-width10-d1": "bb33befe2469",
    "capped-path-n15-scenarios10-d1": "5cd1cf194f6f",
    "capped-assignment-n25-scenarios5-d1": "f23ab85bc337",
    "multi-knapsack-n60-scenarios10-d1": "15628ad88d4c",
    "portfolio-n100-scenarios10-d1": "2af87eb3ba09",
    "bounded-tree-n25-scenarios50-d1": "6cdfbbae27ce",
}


def generate(arguments, folder):
    return CliRunner().invoke(main, ["generate", *arguments.split(), "--out", str(folder)])


def built(name, **grid):
    (family,) = Suite(class_name=name, draws=[7], **grid).families()
    instance = family.build()
    assert instance.problem.size == family._variables()
    return instance


def test_each_class_is_written_with_its_credit_and_rebuilt_from_its_file(tmp_path):
    done = generate(" ".join(f"--class {name}" for name in CLASSES) + " --draws 1", tmp_path)
    assert "Goerigk and Khosravi" in done.stderr and "in the style of Yaman" in done.stderr
    headers = list(map(read_header, tmp_path.iterdir()))
    assert {header.load().name: header.checksum[:12] for header in headers} == CHECKSUMS
    assert {header.columns["class_name"] for header in headers} == set(CLASSES)


def test_the_selections_have_their_costs():
    uniform, two_level, mirrored = (
        built(name, size=[40], scenarios=[100]).uncertainty.costs
        for name in ("uniform", "two-level", "mirrored")
    )
    assert uniform.shape == (100, 40) and set(uniform.flat) == set(range(101))
    assert set(two_level.flat) == {*range(1, 11), *range(91, 101)}
    assert (two_level > 50).mean() == pytest.approx(0.5, abs=0.03)
    assert set(mirrored[:, :20].flat) == set(range(1, 101))
    assert (mirrored[:, :20] + mirrored[:, 20:] == 100).all()


def test_a_layered_graph_joins_each_layer_to_all_of_the_next():
    instance = built("layered", size=[12], shape=[3])
    problem, ends = instance.problem, instance.uncertainty
    graph = nx.DiGraph(problem.graph.edges.tolist())
    paths = list(nx.all_simple_paths(graph, problem.source, problem.target))
    assert len(paths) == 3**4 and {len(path) for path in paths} == {6}
    assert ends.lower.min() >= 0.1 and (ends.lower <= ends.upper).all() and ends.upper.max() <= 38


def test_an_interval_tree_has_its_ends():
    ends = built("interval-tree", size=[60]).uncertainty
    assert ends.lower.min() >= 0 and (ends.lower <= ends.upper).all() and ends.upper.max() <= 10
    assert (np.mean(ends.lower), np.mean(ends.upper)) == pytest.approx((5, 7.5), abs=0.2)


def test_the_classes_with_rules_have_their_limits():
    def limits(name):
        rows = built(name).problem.rules.rows
        return [row.upper for row in rows], [row.coefficients.sum() for row in rows]

    assert (limits("capped-path")[0], limits("capped-assignment")[0]) == ([980], [750])
    most, sums = limits("multi-knapsack")
    assert len(most) == 4 and most == [total / 2 for total in sums]
    most, sums = limits("portfolio")
    assert most == pytest.approx([0.42 * sums[0], 0.42 * sums[1]] + [6] * 10)
    assert sums[2:] == [10] * 10 and limits("bounded-tree") == ([3] * 25, [24] * 25)
    paper = build("mst-n25-m50-b2-d7")
    assert np.array_equal(built("bounded-tree").uncertainty.costs, paper.uncertainty.costs)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--class layered --problem tsp", "the class layered has path, not tsp"),
        ("--class layered --width 3", "100 nodes do not fill layers of width 3"),
        ("--class layered --width 0", "width: 0 is not a whole number of at least 1"),
        ("--class uniform --class mirrored --size 7", "an even number of items"),
        ("--class uniform --beta 2", "beta: does not apply"),
    ],
)
def test_bad_options_write_nothing(arguments, message, tmp_path):
    refused = generate(arguments, tmp_path)
    assert refused.exit_code == 2 and message in refused.stderr
    assert not list(tmp_path.iterdir())
