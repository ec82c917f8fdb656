import csv
import math
from pathlib import Path

import numpy as np
import pytest
from enumeration import all_trees
from hypothesis import given
from hypothesis import strategies as st

from robustbench.core.errors import InputError
from robustbench.instances.glibc import GlibcRandom
from robustbench.instances.limits import check_size
from robustbench.instances.recipe import Recipe
from robustbench.instances.sampling import random_distances, six_digits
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
def test_the_papers_instances_match_their_fingerprints(row, request, monkeypatch):
    monkeypatch.setenv("ROBUSTBENCH_TSPLIB_URL", "no-downloads")
    if row["instance"].startswith("tsp"):
        pytest.importorskip("tsplib95")
        request.getfixturevalue("tsplib_folder")
    instance = build(row["instance"])
    edges, costs = instance.problem.graph.edges, instance.uncertainty.costs
    assert [f"{u}-{v}" for u, v in edges[[0, -1]]] == [row["first_edge"], row["last_edge"]]
    assert (costs[0, 0], costs[-1, -1]) == (float(row["first_cost"]), float(row["last_cost"]))
    assert costs.sum() == pytest.approx(float(row["sum_of_costs"]), abs=1e-6, rel=0)


def test_a_fractional_beta_and_another_seed_follow_the_recipe():
    nominal = np.round(1 + np.random.RandomState(11).rand(15), 5)
    directions = 2 * np.reshape(plain_rand(7, 45), (3, 15)) / 2147483647 - 1
    exact = nominal + 0.25 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    expected = [[float(f"{cost:.6g}") for cost in row] for row in exact]
    assert build("mst-n6-m3-b0.25-d11-s7").uncertainty.costs.tolist() == expected


@pytest.mark.parametrize("problem", ["mst", "tsp"])
def test_fewer_scenarios_are_the_first_of_more(problem):
    few, many = (build(f"{problem}-n30-m{m}-b2-d1").uncertainty.costs for m in (400, 700))
    assert np.array_equal(few, many[:400])


def test_euclidean_distances_are_rounded_distances_between_points():
    points = 1000 * np.random.RandomState(3).rand(7, 2)
    expected = [round(math.dist(points[i], points[j])) for i in range(7) for j in range(i)]
    assert build("tsp-n7-m1-b0-d3").uncertainty.costs.tolist() == [expected]


def test_the_literal_option_adds_a_non_negative_unit_vector():
    added = build("tsp-n8-m5-b3-d1-unit").uncertainty.costs - random_distances(8, 1)
    assert added.min() >= 0
    assert np.linalg.norm(added, axis=1) == pytest.approx(np.full(5, 3))


def test_large_draws_give_different_graphs():
    draws = (1, 2**32 - 1, 2**32, 2**32 + 1, 2**63 - 1)
    assert len({build(f"mst-n5-m1-b1-d{d}").uncertainty.costs.tobytes() for d in draws}) == 5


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
    assert sum(recipe.is_paper(None) for recipe in suite.recipes()) == 450
    assert not Recipe.from_name("tsp-n20-m10-b1-d1").is_paper(None)


def test_the_limit_allows_ten_times_the_usual_size():
    for nodes, scenarios in ((30, 10_000), (200, 1000), (60, 10_000)):
        assert len(Suite(nodes=nodes, scenarios=scenarios, beta=1, draws=1).names()) == 1
    with pytest.raises(InputError, match="past the limit"):
        check_size(200, 10_000, "scenarios")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"problem": "clique"}, "problem: 'clique' is not one of"),
        ({"uncertainty": "box"}, "uncertainty: 'box' is not one of"),
        ({"nodes": [1]}, "nodes: 1 is not"),
        ({"problem": "tsp", "nodes": [2]}, "nodes: 2 is not"),
        ({"nodes": [20.5]}, "nodes: 20.5 is not"),
        ({"nodes": "20"}, "nodes: '20' is not"),
        ({"nodes": [[20]]}, r"nodes: \[20\] is not"),
        ({"nodes": [10**9]}, "nodes: 1000000000 is past the limit"),
        ({"nodes": [101], "uncertainty": "ellipsoid"}, "limit of 100 for an ellipsoid"),
        ({"scenarios": [10**12]}, "scenarios: .* past the limit"),
        ({"scenarios": [5], "uncertainty": "budgeted"}, "scenarios: .* does not apply"),
        ({"beta": [math.nan]}, "beta: nan is not"),
        ({"beta": [-1]}, "beta: -1 is not"),
        ({"beta": [1e-300]}, "beta: .* below the limit"),
        ({"draws": [0]}, "draws: 0 is not"),
        ({"draws": [True]}, "draws: True is not"),
        ({"draws": range(1, 10**15)}, "draws: more values than the limit"),
        ({"draws": range(1, 50_000)}, "299,994 instances, past the limit"),
        ({"seeds": [2**31]}, "seeds: .* past the limit"),
        ({"tsplib": ["gr17"]}, "tsplib: applies only"),
        ({"problem": "tsp", "tsplib": [17]}, "tsplib: 17 is neither"),
        ({"problem": "tsp", "tsplib": ["a/x.tsp", "b/x.tsp"]}, "same name"),
        ({"problem": "tsp", "tsplib": ["gr17"], "draws": [1]}, "draws: apply only"),
        ({"unit_vector": True}, "unit_vector: applies only"),
    ],
)
def test_a_suite_names_the_field_at_fault(fields, message):
    with pytest.raises(InputError, match=message):
        Suite(**fields)
