"""The named classes follow their recipes, and keep their bits."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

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
    "log-normal-n100-scenarios200-d1": "a8bcabd5de5f",
    "squad-n600-scenarios20-d1": "b4844f6fc407",
    "crews-n20-scenarios100-d1": "f9d26f491094",
    "conflicts-n100-scenarios5-d1": "8203a565f78c",
    "groups-n600-scenarios5-d1": "b508a7059522",
}


def test_each_class_is_written_with_its_credit_and_rebuilt_from_its_file(generate):
    options = " ".join(f"--class {name.rpartition('-n')[0]}" for name in CHECKSUMS) + " --draws 1"
    done = generate(options)
    assert "Goerigk and Khosravi" in done.stderr and "in the style of Yaman" in done.stderr
    documents = [json.loads(path.read_text()) for path in Path("instances").iterdir()]
    assert {each["name"]: each["checksum"][:12] for each in documents} == CHECKSUMS
    assert generate(options).exit_code == 0  # A file that is there is rebuilt and compared.


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--class layered --size 4000 --width 1000", "more than 2,000,000 variables"),
        ("--class mirrored --size 1000 --scenarios 100001", "more than 100,000,000 numbers"),
    ],
)
def test_a_class_counts_its_own_variables(options, message, generate):
    assert message in generate(options).stderr


def test_the_selections_have_their_costs(generated):
    uniform, two_level, mirrored = (
        generated(f"--class {name} --size 40 --scenarios 100 --draws 7").costs
        for name in ("uniform", "two-level", "mirrored")
    )
    assert uniform.shape == (100, 40) and set(uniform.flat) == set(range(101))
    assert set(two_level.flat) == {*range(1, 11), *range(91, 101)}
    assert (two_level > 50).mean() == pytest.approx(0.5, abs=0.03)
    assert set(mirrored[:, :20].flat) == set(range(1, 101))
    assert (mirrored[:, :20] + mirrored[:, 20:] == 100).all()


def test_a_layered_graph_joins_each_layer_to_all_of_the_next(generated):
    made = generated("--class layered --size 12 --width 3 --draws 7")
    paths = list(nx.all_simple_paths(nx.DiGraph(made.edges.tolist()), made.source, made.target))
    assert len(paths) == 3**4 and {len(path) for path in paths} == {6}
    assert made.lower.min() >= 0.1 and (made.lower <= made.upper).all() and made.upper.max() <= 38


def test_an_interval_tree_has_its_ends(generated):
    made = generated("--class interval-tree --size 60 --draws 7")
    assert made.lower.min() >= 0 and (made.lower <= made.upper).all() and made.upper.max() <= 10
    assert (np.mean(made.lower), np.mean(made.upper)) == pytest.approx((5, 7.5), abs=0.2)


def test_the_classes_with_rules_have_their_limits(generated):
    def limits(name):
        made = generated(f"--class {name} --draws 7")
        sums = np.add.reduceat(made.coefficients, made.starts[:-1].astype(int))
        return made.upper.tolist(), sums.tolist()

    assert (limits("capped-path")[0], limits("capped-assignment")[0]) == ([980], [750])
    most, sums = limits("multi-knapsack")
    assert len(most) == 4 and most == [total / 2 for total in sums]
    most, sums = limits("portfolio")
    assert most == pytest.approx([0.42 * sums[0], 0.42 * sums[1]] + [6] * 10)
    assert sums[2:] == [10] * 10 and limits("bounded-tree") == ([3] * 25, [24] * 25)
    paper = generated("--nodes 25 --scenarios 50 --beta 2 --draws 7")
    assert np.array_equal(generated("--class bounded-tree --draws 7").costs, paper.costs)


def test_the_classes_with_many_rules_grow_in_proportion(generated):
    def limits(options):
        return generated(f"--class {options} --draws 7").upper.tolist()

    assert limits("squad") == [1000, *[3] * 20, 2, 5, 5, 3]
    assert limits("squad --size 6000") == [10_000, *[3] * 200, 20, 50, 50, 30]
    assert limits("crews") == [13, 1] * 10
    assert limits("conflicts") == [1] * 300 and limits("conflicts --size 4") == [1] * 6
    assert limits("groups --size 6000") == [1] * 600
