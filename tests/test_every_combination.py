"""Each problem, set and criterion with each feature of a solve, with small and huge numbers.

A feature gives the answer of the plain solve, which is that of enumeration. Where the manual rules
it out, it may instead be refused before the search starts.
"""

import json
import tempfile
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from enumeration import listed_problem, problem_kinds
from internals import write_instance

import robustbench as rb
from robustbench.cli.main import main

COVER = "Minimize\nSubject To\n a + b + c >= 1\n c + d >= 1\n"
MODELS = {
    "model": ("Binary\n a b c d", 1),
    "mixed-model": ("Bounds\n a <= 2\n b <= 2\n c <= 2\n d <= 2\nGeneral\n a b c d", 2),
}
"""Their variables and greatest amounts. Each oracle call is a MILP, so these are tiny."""
PROBLEMS = [*problem_kinds(), "mixed-model"]
MEASURES = [
    *(("scenarios", criterion) for criterion in ("cost", "regret", "cvar")),
    *((kind, "cost") for kind in ("budgeted", "polytope", "ellipsoid", "intervals")),
    ("intervals", "regret"),
]
SIZES = ("small", "offset", "never")
REFUSED = [
    *product(PROBLEMS, ("budgeted", "polytope", "ellipsoid"), ("regret", "cvar"), ["small"]),
    *product(PROBLEMS, ["intervals"], ["cvar"], ["small"]),
    *product(["mixed-model"], ["intervals"], ["regret"], SIZES),
    ("mixed-model", "scenarios", "regret", "offset"),
]
"""By the plain solve too. All but the last are not defined, and its optima cannot be proven."""
NAMES = [
    (problem, *measure, numbers)
    for problem, measure, numbers in product(PROBLEMS, MEASURES, SIZES)
    if (problem, *measure, numbers) not in REFUSED
]
# Sums of halves near 1e13 are too coarse for a regret, unless the offset can be taken off. That
# is so where all solutions have the same number of ones.
NAMES += [
    (problem, set_kind, criterion, "halves")
    for problem in ("mst", "tsp", "atsp", "assignment", "selection")
    for set_kind, criterion in MEASURES
    if criterion == "regret"
]
PROVABLE = ("mst", "tsp", "path", "assignment", "selection", "knapsack")
OFFSET, NEVER, GAP = 1e13, 1e20, 0.05

each_case = pytest.mark.parametrize("case", NAMES, ids="-".join, indirect=True)


@cache
def small_problem(kind):
    if kind not in MODELS:
        return listed_problem(kind)
    text, most = MODELS[kind]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "cover.lp")).write_text(f"{COVER}{text}\nEnd\n")
        points = np.array(list(product(range(most + 1), repeat=4)))
        return rb.read_model(path), points[points[:, :3].any(axis=1) & points[:, 2:].any(axis=1)]


@cache
class Case:
    """The arguments of a solve, and the value of each solution."""

    def __init__(self, kind, set_kind, criterion, numbers):
        self.name = "-".join((kind, set_kind, criterion, numbers))
        self.kind, self.set_kind, self.numbers = kind, set_kind, numbers
        self.problem, self.solutions = small_problem(kind)
        self.keywords = {"criterion": criterion} | ({"tail": 0.5} if criterion == "cvar" else {})
        rng, size = np.random.default_rng(PROBLEMS.index(kind)), self.solutions.shape[1]
        low, width = rng.integers(1, 21, (2, size)).astype(float)
        if numbers == "halves":
            low, width = low / 2, width / 2
        self.offset = offset = OFFSET * (numbers in ("offset", "halves"))
        low += -offset - 40 if kind == "knapsack" else offset  # Else it would stay empty.
        costs = low + rng.integers(0, 2, (4, size)) * width
        if numbers == "never":  # It closes a variable of the solution that is cheapest at best.
            closed = self.solutions[np.argmin(self.solutions @ low)].argmax()
            low[closed], width[closed], costs[0, closed] = NEVER, 0, NEVER
        self.given, self.values = self._posed(criterion, low, width, costs)
        self.optimum = self.values.min()
        # Sums of whole costs are exact, and a gap below 1 proves their optimum.
        # Any other figure has 14 digits.
        is_sum = set_kind in ("scenarios", "intervals") and criterion != "cvar"
        self.tolerance = 1e-3 + (not is_sum) * 1e-14 * offset * self.solutions.sum(axis=1).max()
        self.closed_gap = 0.999 if is_sum and numbers != "halves" else self.tolerance
        self.may_stay_unproven = kind == "mixed-model" and offset > 0

    def _posed(self, criterion, low, width, costs):
        solutions, high = self.solutions.astype(np.longdouble), low + width
        if self.set_kind == "scenarios":
            totals = solutions @ costs.T
            if criterion == "cvar":
                return costs, np.sort(totals)[:, 2:].mean(axis=1)
            return costs, (totals - totals.min(axis=0) * (criterion == "regret")).max(axis=1)
        if self.set_kind == "intervals":
            rivals = (np.where(solutions, high, low) @ solutions.T).min(axis=1)
            return rb.Intervals(low, high), solutions @ high - rivals * (criterion == "regret")
        if self.set_kind == "budgeted":
            return rb.Budgeted(low, width, 1), solutions @ low + (solutions * width).max(axis=1)
        if self.set_kind == "ellipsoid":
            return rb.Ellipsoid(low, width**2), solutions @ low + np.sqrt(solutions**2 @ width**2)
        # The rises sum to at most 25, and go to the greatest amounts first.
        box, shared = np.eye(len(low)), 1.0 * (width > 0)
        polytope = rb.Polytope(np.vstack([box, -box, shared]), np.r_[high, -low, shared @ low + 25])
        rises = sum(np.minimum((solutions >= amount) @ width, 25) for amount in (1, 2))
        return polytope, solutions @ low + rises

    def solve(self, **keywords):
        return rb.solve(self.problem, self.given, **self.keywords, **keywords)

    def is_near(self, figure, value):
        return abs(figure - value) <= self.tolerance + 1e-14 * value * (value > NEVER / 10)

    def check(self, status, x, objective, bound, gap=0):
        self.check_price(x, objective)
        assert bound <= self.optimum + self.tolerance
        if not (status == "feasible" and self.may_stay_unproven):
            assert status == "optimal"
            assert objective - bound <= gap * abs(objective) + self.closed_gap

    def check_result(self, result, gap=0):
        self.check(result.status, result.x, result.objective, result.bound, gap)

    def check_price(self, x, objective):
        (value,) = self.values[(self.solutions == x).all(axis=1)]
        assert self.is_near(objective, value), (objective, value)


@pytest.fixture
def case(request):
    return Case(*request.param)


@pytest.fixture
def folder():
    with (
        tempfile.TemporaryDirectory() as name
    ):  # Numbering each `tmp_path` of so many takes seconds.
        yield Path(name)


def answer(case, folder, may_refuse, **keywords):
    """The result, or None after a refusal that came before any progress and left no file."""
    seen = []
    try:
        return case.solve(progress=seen.append, **keywords)
    except rb.InputError:
        if not may_refuse or seen or list(folder.iterdir()):
            raise
        return None


def invoke(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@each_case
def test_the_plain_solve(case):
    case.check_result(case.solve())


@each_case
def test_a_checkpoint(case, folder):
    keywords = {"checkpoint": folder / "saved", "may_refuse": case.kind == "mixed-model"}
    if stopped := answer(case, folder, time_limit=0, **keywords):
        assert stopped.bound - case.tolerance <= case.optimum <= stopped.objective + case.tolerance
    if result := answer(case, folder, **keywords):
        case.check_result(result)


@each_case
def test_a_gap(case):
    case.check_result(case.solve(gap=GAP), GAP)


@each_case
def test_alternatives(case, folder):
    if result := answer(case, folder, case.kind == "mixed-model", alternatives=2):
        case.check_result(result)
        listed = [result, *result.alternatives]
        assert len({tuple(each.x) for each in listed}) == 3
        for each, value in zip(listed, np.sort(case.values)[:3], strict=True):
            case.check_price(each.x, each.objective)
            assert each.status == "optimal" and case.is_near(each.objective, value)


@each_case
def test_a_proof(case, folder):
    is_covered = case.kind in PROVABLE and case.set_kind == "scenarios" and not case.offset
    if result := answer(case, folder, not is_covered, proof=folder / "proof"):
        case.check_result(result)
        verdict = invoke("verify", folder / "proof")
        assert verdict.exit_code == 0 and "is optimal" in verdict.stdout, verdict.output


@each_case
def test_threads(case):
    case.check_result(case.solve(threads=2))


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    """Each case's run, or why its instance was not saved. One campaign needs only one process."""
    folder, found = tmp_path_factory.mktemp("campaign"), {}
    for case in (Case(*name) for name in NAMES if name[0] != "black_box"):
        given = rb.Scenarios(case.given) if case.set_kind == "scenarios" else case.given
        plain, saved = folder / f"{case.name}.json", folder / "instances" / f"{case.name}.json"
        write_instance(rb.Instance(case.name, case.problem, given), plain)
        options = [f"--{key}={value}" for key, value in case.keywords.items()]
        found[case.name] = invoke("solve", plain, *options, "--save-instance", saved).stderr
    invoke("run", folder / "instances", "--solver", "auto", "--out", folder / "results")
    runs = (json.loads(path.read_text()) for path in folder.glob("results/runs/*.json"))
    return found | {run["instance"]: run for run in runs}


@pytest.mark.parametrize(
    "case", [name for name in NAMES if name[0] != "black_box"], ids="-".join, indirect=True
)
def test_a_campaign(case, campaign):
    """No file holds a user's own oracle."""
    run, x = campaign[case.name], np.zeros(case.solutions.shape[1])
    assert isinstance(run, dict), run
    assert run["error"] is None
    x[run["solution"]] = run["amounts"] or 1
    case.check(run["status"], x, run["objective"], run["bound"])


@pytest.mark.parametrize("case", REFUSED, ids="-".join, indirect=True)
def test_what_the_plain_solve_refuses_is_refused_with_every_feature(case, folder):
    features = [{}, {"gap": GAP}, {"alternatives": 2}, {"threads": 2}]
    for feature in [*features, {"checkpoint": folder / "saved"}, {"proof": folder / "proof"}]:
        assert answer(case, folder, may_refuse=True, **feature) is None
