"""What a limit on the command line is about, such as `toll`, `hours per crew` or `team:red`."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

_PER = re.compile(r"(?:^|\s)per\s", re.IGNORECASE)


class Phrase(NamedTuple):
    amounts: str | None
    """The column that is summed or counted. Without one, the chosen variables are counted."""
    per: str | None = None
    """The column of groups, in each of which the limit holds."""
    group: str | None = None
    """The one group that is limited."""

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.amounts, self.per) if name is not None]


def read_phrase(text: str, names: Iterable[str]) -> Phrase:
    """The first reading whose columns are all among `names`, in upper or lower case.

    A heading such as `cost per km` therefore stands for itself. If no reading fits, the result is
    the one that comes closest, so that a message can name the column that is missing.
    """
    known, readings = {name.casefold() for name in names}, list(_readings(text))

    def found(phrase: Phrase) -> int:
        return sum(name.casefold() in known for name in phrase.columns)

    fitting = [phrase for phrase in readings if found(phrase) == len(phrase.columns)]
    return fitting[0] if fitting else max(reversed(readings), key=found)


def _readings(text: str) -> Iterator[Phrase]:
    splits: list[tuple[str, str | None]] = [(text, None)]
    for colon in re.finditer(":", text):
        splits.append((text[: colon.start()].strip(), text[colon.end() :].strip()))
    for head, group in splits:
        yield Phrase(head, None, group)
        for word in _PER.finditer(head):
            yield Phrase(head[: word.start()].strip() or None, head[word.end() :].strip(), group)
