"""The paper's recipes, through `generate`, and the arithmetic that keeps their bits."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
from enumeration import all_trees
from hypothesis import given
from hypothesis import strategies as st

from robustbench import InputError
from robustbench.instances.recipe import Recipe
from robustbench.instances.sampling import GlibcRandom, six_digits
from robustbench.instances.suite import Suite, build

with (Path(__file__).parents[1] / "data" / "instance_fingerprints.csv").open() as file:
    FINGERPRINTS = list(csv.DictReader(file))


def plain_rand(seed, count):
    r = [seed]
    for i in range(1, 344 + count):
        if i < 31:
            r.append(16807 * r[-1] % 2147483647)
        else:
            r.append(r[i - 31] if i < 34 else (r[i - 31] + r[i - 3]) % 2**32)
    return [value >> 1 for value in r[344:]]


def test_the_stream_starts_as_glibcs_does():
    assert GlibcRandom(2).integers(3).tolist() == [1505335290, 1738766719, 190686788]


@given(st.integers(1, 2**31 - 2), st.lists(st.integers(0, 2000), min_size=1, max_size=4))
def test_the_stream_follows_the_recurrence_however_it_is_taken(seed, counts):
    stream = GlibcRandom(seed)
    taken = np.concatenate([stream.integers(count) for count in counts])
    assert taken.tolist() == plain_rand(seed, sum(counts))


@given(st.lists(st.floats(-1e30, 1e30), min_size=1))
def test_six_digits_is_what_printing_gives(values):
    assert six_digits(np.array(values)).tolist() == [float(f"{v:.6g}") for v in values]


def test_six_digits_on_near_ties_and_powers_of_ten():
    ties = np.arange(100_000, 1_000_000, 997) + 0.5
    values = np.outer(np.r_[ties, 1e5, 999_999.5], 10.0 ** np.arange(-24, 4, 3)).ravel()
    values = np.r_[values, np.nextafter(values, 0), -np.nextafter(values, np.inf)]
    assert six_digits(values).tolist() == [float(f"{v:.6g}") for v in values]


@pytest.mark.parametrize("row", FINGERPRINTS, ids=lambda row: row["instance"])
def test_the_papers_instances_match_their_fingerprints(row, request, generated):
    problem, graph, scenarios, beta, *draw = row["instance"].split("-")
    if problem == "tsp":
        pytest.importorskip("tsplib95")
        request.getfixturevalue("tsplib_folder")
    source = f"--nodes {graph[1:]} --draws {draw[0][1:]}" if draw else f"--tsplib {graph}"
    made = generated(f"{source} --scenarios {scenarios[1:]} --beta {beta[1:]}")
    ends, costs = made.edges[[0, -1]].astype(int), made.costs
    assert made.name == row["instance"]
    assert [f"{u}-{v}" for u, v in ends] == [row["first_edge"], row["last_edge"]]
    assert (costs[0, 0], costs[-1, -1]) == (float(row["first_cost"]), float(row["last_cost"]))
    assert costs.sum() == pytest.approx(float(row["sum_of_costs"]), abs=1e-6, rel=0)


def test_a_fractional_beta_and_another_seed_follow_the_recipe(generated):
    nominal = np.round(1 + np.random.RandomState(11).rand(15), 5)
    directions = 2 * np.reshape(plain_rand(7, 45), (3, 15)) / 2147483647 - 1
    exact = nominal + 0.25 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    expected = [[float(f"{cost:.6g}") for cost in row] for row in exact]
    made = generated("--nodes 6 --scenarios 3 --beta 0.25 --draws 11 --seed 7")
    assert made.costs.tolist() == expected


@pytest.mark.parametrize("problem", ["mst", "tsp"])
def test_fewer_scenarios_are_the_first_of_more(problem, generated):
    options = f"--problem {problem} --nodes 30 --beta 2 --draws 1"
    few, many = (generated(f"{options} --scenarios {count}").costs for count in (400, 700))
    assert np.array_equal(few, many[:400])


def test_euclidean_distances_are_rounded_distances_between_points(generated):
    points = 1000 * np.random.RandomState(3).rand(7, 2)
    expected = [round(math.dist(points[i], points[j])) for i in range(7) for j in range(i)]
    made = generated("--problem tsp --nodes 7 --scenarios 1 --beta 0 --draws 3")
    assert made.costs.tolist() == [expected]


def test_the_literal_option_adds_a_non_negative_unit_vector(generated):
    options = "--problem tsp --nodes 8 --scenarios 5 --draws 1"
    distances = generated(f"{options} --beta 0").costs
    added = generated(f"{options} --beta 3 --unit-vector").costs - distances
    assert added.min() >= 0
    assert np.linalg.norm(added, axis=1) == pytest.approx(np.full(5, 3))


def test_large_draws_give_different_graphs(generated):
    draws = (1, 2**32 - 1, 2**32, 2**32 + 1, 2**63 - 1)
    made = [generated(f"--nodes 5 --scenarios 1 --beta 1 --draws {draw}") for draw in draws]
    assert len({each.costs.tobytes() for each in made}) == 5


@pytest.mark.parametrize("kind", ["budgeted", "polytope", "ellipsoid"])
def test_sets_change_the_best_tree_and_vanish_at_beta_zero(kind):
    changed = 0
    for draw in range(1, 9):
        certain = build(f"mst-n6-m1-b0-d{draw}")
        trees, nominal = all_trees(certain.problem.graph), certain.uncertainty.costs[0]
        trees = trees[np.argsort(trees @ nominal)[:30]]
        uncertainty = build(f"mst-n6-{kind}-b3-d{draw}").uncertainty
        worst = np.array([uncertainty.worst_case(tree) for tree in trees])
        assert np.all(worst > trees @ nominal)
        changed += worst[np.argmin(trees @ nominal)] > worst.min() + 1e-6
        point = build(f"mst-n6-{kind}-b0-d{draw}").uncertainty
        assert point.worst_case(trees[0]) == pytest.approx(nominal @ trees[0])
    assert changed


@pytest.mark.parametrize(
    "name",
    [
        "mst-n20-m10-b1-d1",
        "mst-n2-m1-b0.00001-d123456789012-s9",
        "tsp-gr17-m10-b1",
        "tsp-n20-m10-b1",
        "tsp-my-m3-file-m10-b2.5-s3-unit",
        "tsp-n20-polytope-b1-d1",
    ],
)
def test_a_name_spells_its_recipe(name):
    assert Recipe.from_name(name).name == name


@pytest.mark.parametrize("name", ["", "mst-n20-m10-b1", "mst-gr17-m10-b1", "tsp-gr17-m10-b1-d1"])
def test_other_names_are_refused(name):
    with pytest.raises(InputError, match="not an instance name"):
        build(name)


def test_only_the_papers_450_tree_instances_count_as_its_own():
    suite = Suite(
        nodes=(10, 20, 25, 30, 40, 50, 60, 70),
        scenarios=(5, 10, 100, 1000),
        beta=(1, 1.5, 2.0, 3),
        draws=range(1, 12),
        seeds=(2, 3),
    )
    assert sum(generator.columns["paper"] for generator in suite.generators()) == 450
    assert not Recipe.from_name("tsp-n20-m10-b1-d1").columns["paper"]
