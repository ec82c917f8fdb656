"""The raw runs behind each speed-up, and the table that is made from them."""

from collections.abc import Container, Mapping
from pathlib import Path
from statistics import geometric_mean

import click
import pandas as pd

from benchmarks.timing import ROOT, Run

PUBLISHED = ROOT / "results/published/speed_ups.csv"
Races = Mapping[str, Mapping[str, Run]]
"""For each instance, the run of each method."""
HEADER = ("instances", "peers", "count", "ours, s", "speed-up", "least", "greatest")


def conclude(title: str, races: Races, ours: str, beside: Container[str] = ()) -> float:
    """Print our speed-up and return it. With the option --keep, also store its runs.

    Every method is a peer but for `ours`, and for those of our own that ran `beside` it.
    """
    runs = pd.DataFrame(
        {"title": title, "instance": instance, "method": method, "is_peer": method != ours}
        | run._asdict()
        for instance, race in races.items()
        for method, run in race.items()
        if method == ours or method not in beside
    )
    row = dict(zip(HEADER, _row(runs), strict=True))
    print(f"{title}: {row['speed-up']} times as fast, from {row['least']} to {row['greatest']}")
    if path := click.get_current_context().find_root().params.get("keep"):
        _store(runs, path)
    return geometric_mean(_ratios(runs))


def _store(runs: pd.DataFrame, path: Path) -> None:
    """They replace any runs with the same title, and take their place."""
    parts = dict(list(pd.read_csv(path).groupby("title", sort=False))) if path.exists() else {}
    parts[runs["title"].iloc[0]] = runs.assign(seconds=runs["seconds"].round(6))
    pd.concat(parts.values()).to_csv(path, index=False)


def _ratios(runs: pd.DataFrame) -> pd.Series:
    """On each instance, the time of the fastest peer over ours."""
    least = runs.groupby(["is_peer", "instance"])["seconds"].min()
    return least[True] / least[False]


def _shown(number: float) -> str:
    return f"{float(f'{number:.2g}'):g}"


def _row(runs: pd.DataFrame) -> tuple[str, ...]:
    """A stopped run is charged its limit, so a ratio that includes one is only a bound."""
    ratios, own = _ratios(runs), runs[~runs["is_peer"]]
    peers = runs[runs["is_peer"]]
    has_open_peers = not peers.groupby("instance")["is_proven"].any().all()
    prefix = {(False, False): "", (True, False): "over ", (False, True): "under "}.get(
        (has_open_peers, not own["is_proven"].all()), "about "
    )
    # Several settings of one solver are named "Solver, setting".
    names = dict.fromkeys(method.partition(",")[0] for method in peers["method"])
    return (
        runs["title"].iloc[0],
        ", ".join(names),
        str(len(ratios)),
        _shown(geometric_mean(own["seconds"])),
        prefix + _shown(geometric_mean(ratios)),
        _shown(ratios.min()),
        _shown(ratios.max()),
    )


def table_of(path: Path) -> str:
    rows = [_row(runs) for _, runs in pd.read_csv(path).groupby("title", sort=False)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (HEADER, ["---"] * len(HEADER), *rows))


@click.command()
@click.argument(
    "file", type=click.Path(exists=True, dir_okay=False, path_type=Path), default=PUBLISHED
)
def speed_ups(file: Path) -> None:
    """The table of docs/benchmarks.md, from the runs that --keep has stored in FILE.

    FILE is results/published/speed_ups.csv unless given.
    """
    print(table_of(file))
