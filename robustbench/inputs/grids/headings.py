"""The words by which a heading tells the role of its row or column, as in docs/solve.md."""

import re
from collections.abc import Callable
from functools import lru_cache

ENDS = (
    *(("from", "to"), ("source", "target"), ("origin", "destination"), ("von", "nach")),
    *(("u", "v"), ("node1", "node2"), ("node a", "node b")),
    *(("worker", "task"), ("worker", "job"), ("agent", "task")),
)
"""The two label columns of an edge or a pair."""
NEVER_COSTS = {"from", "to", "item", "name", "label", "variable", "node"}
_LABELS = {"", "id", "project", "scenario", "constraint", *NEVER_COSTS}.union(*ENDS)


@lru_cache(maxsize=2**15)
def words(heading: str) -> str:
    """`edgeId`, `Edge_ID` and `edge id` are all the last."""
    return " ".join(re.sub(r"(?<=[a-z])(?=[A-Z])|[_.\-]", " ", heading).casefold().split())


def _heading(pattern: str) -> Callable[[str], bool]:
    matches = re.compile(pattern).fullmatch
    return lambda heading: bool(matches(words(heading)))


is_id = _heading(r"(.* )?id|id .*|index|key|nr|#|fid|objectid|osmid")
is_remark = _heading(r"(remark|comment|note|description|name|label)s?")
is_scenario = _heading(r"(scenario|szenario|scénario|escenario)s?( id| name| no| nr| number)?")
is_date = _heading(r"date|datum|timestamp")
is_probability = _heading(
    r"(scenario )?(prob|probabilit(y|ies|é)|likelihood|wahrscheinlichkeit)( ?[(\[]?%[)\]]?)?"
)
is_profit = _heading(
    r".*\b(profit|revenue|gain|return|benefit|income|earning|payoff|yield|gewinn)s?(\b|\d).*"
)
is_total = _heading(r"((grand )?totals?|totale|totaal|sum|summe|somme|suma|gesamt)\W*")
is_summary = _heading(r"(average|mean|median|min(imum)?|max(imum)?|subtotal)\W*")
is_reverse = _heading(r".*\b(reverse|rev|backwards?)\b.*")
_is_start = _heading(r"(.* )?(from|source|src|origin|orig|start|init|tail|von)( .*|id|node)?")
_is_finish = _heading(r"(.* )?(to|target|dst|dest|destination|end|term|head|nach)( .*|id|node)?")
is_unit = _heading(r"\W*|units?\W*|[(\[].*[)\]]")
"""What stands in a label column in a row of units."""


def is_label(heading: str) -> bool:
    return words(heading) in _LABELS or _end(heading) in _LABELS or is_scenario(heading)


def is_second_end(heading: str) -> bool:
    return any(_end(heading) == second for _, second in ENDS)


def are_backwards(first: str, second: str) -> bool | None:
    """Whether the first of two ends is where an edge leads; None if their headings do not tell."""
    forwards = _is_start(first) + _is_finish(second) - _is_finish(first) - _is_start(second)
    return forwards < 0 if forwards else None


def named_ends(headings: dict[int, str]) -> list[int]:
    """The places of two headings such as `from` and `to`, in that order; or none."""
    places = {_end(heading): place for place, heading in reversed(headings.items())}
    found = (pair for pair in ENDS if all(end in places for end in pair))
    return [places[end] for end in next(found, ())]


def _end(heading: str) -> str:
    return re.sub(r" (id|node)$", "", words(heading))
