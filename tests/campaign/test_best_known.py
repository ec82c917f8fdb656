from dataclasses import replace

import pytest

from robustbench.campaign import best_known
from robustbench.campaign.checks import WrongAnswer
from robustbench.core.errors import InputError
from robustbench.core.result import Result
from robustbench.instances.suite import build

OPTIMA = {"mst-n20-m10-b1-d1": 20.029614, "mst-n20-m10-b2-d1": 20.027554}
NAME = next(iter(OPTIMA))


def improve(folder, budget=600.0, first_turn=600.0, note=print):
    arguments = (list(OPTIMA), folder / "saved", budget, first_turn, 1, note)
    return best_known.improve(folder / "best.json", *arguments)


def test_the_paper_has_450_trees_and_90_tours():
    names = set(best_known.paper_instances())
    assert (len(names), sum(name.startswith("tsp") for name in names)) == (540, 90)


def test_turns_only_improve_and_end_with_the_optima(tmp_path):
    seen = []
    entries = improve(
        tmp_path,
        first_turn=0.0,
        note=lambda line: (
            line.startswith("mst") and seen.append(best_known.read(tmp_path / "best.json"))
        ),
    )
    states = [each[NAME] for each in seen]
    assert states[0].status == "open" and len(seen[1]) == 2
    for before, after in zip(states, states[1:], strict=False):
        assert after.objective <= before.objective and after.bound >= before.bound
    assert {name: entry.objective for name, entry in entries.items()} == pytest.approx(OPTIMA)
    assert not list(best_known.faults(entries.values())) and not list(
        (tmp_path / "saved").iterdir()
    )
    assert improve(tmp_path, note=pytest.fail) == entries


def test_a_false_entry_is_found(tmp_path):
    entry = improve(tmp_path)[NAME]
    for change, fault in [
        ({"objective": 20.0}, "worst case is"),
        ({"bound": 20.0}, "status is optimal"),
        ({"bound": 21.0, "status": "open"}, "exceeds"),
        ({"solution": entry.solution[1:]}, "spanning tree"),
        ({"instance": "mst-n20-m10-b1-d2"}, "checksum"),
        ({"instance": "other"}, "not checked"),
    ]:
        assert fault in "".join(best_known.faults([replace(entry, **change)]))
    x = [k in entry.solution for k in range(190)]
    with pytest.raises(WrongAnswer, match="exceeds"):
        best_known.merged(entry, Result("time_limit", x, bound=21.0), build(NAME))


@pytest.mark.parametrize("text", ["", "[]", '{"format": "robustbench-best-known", "version": 2}'])
def test_another_file_is_refused_and_kept(text, tmp_path):
    (tmp_path / "best.json").write_text(text)
    with pytest.raises(InputError, match="no file of best known"):
        improve(tmp_path)
    assert (tmp_path / "best.json").read_text() == text
