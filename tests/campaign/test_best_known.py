"""Improving, verifying and proving a file of best known solutions."""

import json
from pathlib import Path

import numpy as np
import pytest
from campaign.support import ROOT, invoke

import robustbench as rb
from robustbench.campaign import best_known, best_known_proofs
from robustbench.campaign.checks import WrongAnswer
from robustbench.core.compiled.jit import COMPILING
from robustbench.instances.suite import build

OPTIMA = {"mst-n20-m10-b1-d1": 20.029614, "mst-n20-m10-b2-d1": 20.027554}
NAME = next(iter(OPTIMA))
UNLISTED = "mst-n8-m5-b2-d1"
FILE = Path("best.json")


def improve(names=tuple(OPTIMA), first_turn=600.0, note=print):
    return best_known.improve(FILE, names, Path("saved"), 600.0, first_turn, 1, note)


def write(*entries, version=2):
    document = {"format": "robustbench-best-known", "version": version, "entries": entries}
    FILE.write_text(json.dumps(document))
    return FILE


def entry_of(name, path=ROOT / "results/published/best_known.json"):
    return next(e for e in json.loads(path.read_text())["entries"] if e["instance"] == name)


def forged(entry):
    """With a worse tree, and a bound that matches it."""
    instance = build(entry["instance"])
    worse = rb.solve(instance.problem, instance.uncertainty, exclude=entry["solution"][:1])
    claim = {"objective": worse.objective, "bound": worse.objective, "proof_checked": True}
    return entry | claim | {"solution": np.flatnonzero(worse.x).tolist()}


def test_the_paper_has_450_trees_and_90_tours():
    names = set(best_known.paper_instances())
    assert (len(names), sum(name.startswith("tsp") for name in names)) == (540, 90)


def test_turns_only_improve_and_end_with_the_optima():
    seen = []

    def after_a_turn(message):
        if message != COMPILING:  # This comes before the first turn has written the file.
            seen.append(best_known.read(FILE))

    entries = improve(first_turn=0.0, note=after_a_turn)
    states = [each[NAME] for each in seen]
    assert states[0].status == "open" and len(seen[1]) == 2
    for before, after in zip(states, states[1:], strict=False):
        assert after.objective <= before.objective and after.bound >= before.bound
    assert {name: entry.objective for name, entry in entries.items()} == pytest.approx(OPTIMA)
    assert "2 of 2 solutions" in invoke("verify", FILE).stdout and not list(Path("saved").iterdir())
    assert improve(note=pytest.fail) == entries
    x = [k in entries[NAME].solution for k in range(190)]
    with pytest.raises(WrongAnswer, match="exceeds"):
        best_known.merged(entries[NAME], rb.Result("time_limit", x, bound=21.0), build(NAME))


@pytest.mark.parametrize("text", ["", "[]", '{"format": "robustbench-best-known", "version": 2}'])
def test_another_file_is_refused_and_kept(text):
    FILE.write_text(text)
    assert "best.json: is no file of best known" in invoke("verify", FILE, code=2).stderr
    with pytest.raises(rb.InputError, match="no file of best known"):
        improve()
    assert FILE.read_text() == text


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"objective": 20.0}, "worst case is"),
        ({"bound": 20.0}, "status is optimal"),
        ({"bound": 21.0, "status": "open", "proof_checked": False}, "exceeds"),
        ({"solution": [1, 2]}, "spanning tree"),
        ({"instance": "mst-n20-m10-b1-d2"}, "checksum"),
        ({"instance": "other\x1b"}, r"other\x1b: not checked"),
    ],
)
def test_a_false_entry_is_found(change, fault):
    shown = invoke("verify", write(entry_of(NAME) | change), code=1).stdout
    assert fault in shown and "0 of 1 solutions" in shown


def test_a_stored_flag_is_shown_as_a_claim():
    shown = invoke("verify", write(entry_of(NAME)), "--time-limit", 600).stdout
    checked, _, claimed = shown.partition("Only claimed by the file")
    assert "1 searches ended with the listed optimum, without a proof" in checked
    assert "1 had a proof checked" in claimed


@pytest.mark.parametrize("change", [{}, {"status": "open", "proof_checked": False}])
def test_the_shipped_list_and_a_proof_each_refute_a_false_bound(change):
    write(forged(entry_of(NAME)) | change)
    for options, source in ((["--time-limit", 0], "own list"), (["--prove", "*"], "the proof")):
        shown = invoke("verify", FILE, *options, code=1).stdout
        assert f"{source} has one with the worst case 20.029614" in shown


def test_a_search_refutes_a_false_optimum_that_no_list_knows():
    improve([UNLISTED])
    write(forged(entry_of(UNLISTED, FILE)))
    assert "a search has one" in invoke("verify", FILE, "--time-limit", 600, code=1).stdout


@pytest.mark.parametrize("has_pipes", [True, False])
def test_prove_prints_what_it_proved_and_not_what_the_file_says(has_pipes, monkeypatch):
    if not has_pipes:
        monkeypatch.setattr(best_known_proofs, "_OPEN_FILES", Path("absent"))
    write(entry_of(NAME) | {"objective": 20.0296145})
    shown = invoke("verify", FILE, "--prove", NAME).stdout
    assert "is at most 20.029614" in shown and "20.0296145" not in shown
    assert "Proven optimal now: 1 of 1" in shown
    shown = invoke("verify", FILE, "--prove", NAME, "--time-limit", 0).stdout
    assert "does not show a solution to be optimal" in shown and "now: 0 of 1" in shown


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ([FILE, "--prove", "tsp-*"], 1, "no entry is named tsp-*"),
        ([FILE, "--time-limit", "nan"], 2, "0 or more seconds"),
        (["results", "--time-limit", 1], 2, "needs a file of best known"),
        (["results", "--prove", "*"], 2, "needs a file of best known"),
    ],
)
def test_bad_options_are_named(arguments, code, message):
    write(entry_of(NAME))
    assert message in invoke("verify", *arguments, code=code).stderr


def test_a_file_of_version_1_gets_its_marks():
    old = {key: value for key, value in entry_of(NAME).items() if key != "proof_checked"}
    best_known_proofs.prove_all(write(old, version=1), [NAME], 600, rb.Limits(0), print)
    assert entry_of(NAME, FILE) == old
    best_known_proofs.prove_all(FILE, [NAME], 600, rb.Limits(), print)
    assert entry_of(NAME, FILE) == old | {"proof_checked": True}
