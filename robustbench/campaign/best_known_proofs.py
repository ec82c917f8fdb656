"""Proving a best known optimum again. The proof goes through a pipe, and is not kept."""

import math
import os
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from robustbench.campaign import best_known
from robustbench.campaign.best_known import Entry
from robustbench.campaign.checks import WrongAnswer
from robustbench.checker.check import Verdict, check
from robustbench.checker.statement import ProofError, Statement
from robustbench.core.result import Limits
from robustbench.core.text import Note
from robustbench.instances.instance import Instance
from robustbench.instances.suite import build

_OPEN_FILES = Path("/dev/fd")
"""Here a pipe has a path. Windows has no such folder, so there the proof is a temporary file."""


def prove(entry: Entry, time_limit: float = math.inf, threads: int = 1) -> Verdict:
    """What a new search proves in this time about the entry's own solution.

    Raises WrongAnswer if the checker refuses the proof, or if its solution refutes the entry.
    """
    instance = build(entry.instance)
    best_known.check_entry(entry, instance)
    try:
        verdict = _solved_and_checked(instance, Limits(time_limit, threads=threads))
    except ProofError as error:
        raise WrongAnswer(f"its proof is refused {error}") from None
    statement = verdict.statement
    if not (_states(statement, instance) and statement.is_solution(entry.solution)):
        raise WrongAnswer("its proof is about another instance")
    if verdict.chosen is not None:
        best_known.check_bound(entry, instance, verdict.chosen, "the proof")
    # It is the entry's own solution that must reach the bound, by the checker's arithmetic.
    value = statement.worst_case(entry.solution, list(map(Fraction, statement.constants)))
    return replace(verdict, chosen=entry.solution, value=value)


def _states(statement: Statement, instance: Any) -> bool:
    """The paper's instances are graphs with scenarios, and have no rules."""
    problem, scenarios = instance.problem, instance.uncertainty
    facts = (statement.kind, statement.nodes, statement.criterion, len(statement.rules))
    return (
        facts == (problem.kind, problem.graph.nodes, "cost", 0)
        and np.array_equal(statement.ends, problem.graph.edges)
        and np.array_equal(statement.costs, scenarios.costs)
        and np.array_equal(statement.constants, scenarios.constants)
    )


def _solved_and_checked(instance: Instance, limits: Limits) -> Verdict:
    def checked(source: Path | int) -> Verdict:
        # Closing it after a refusal keeps the search from waiting for a reader.
        with open(source, "rb") as file:
            return check(file)

    if not _OPEN_FILES.is_dir():
        with TemporaryDirectory() as folder:
            best_known.search(instance, limits, Path(folder, "proof"))
            return checked(Path(folder, "proof"))
    reading, writing = os.pipe()
    with ThreadPoolExecutor(1) as checker, open(writing, "wb"):
        verdict = checker.submit(checked, reading)
        best_known.search(instance, limits, _OPEN_FILES / str(writing))
    return verdict.result()


def prove_all(
    path: Path, names: Sequence[str], budget: float, limits: Limits, note: Note
) -> dict[str, Entry]:
    """Prove the optima that are not yet checked, quickest first, and write the file after each."""
    entries, end = best_known.read(path), time.monotonic() + budget
    known = [entries[name] for name in names if name in entries]
    waiting = [entry for entry in known if entry.status == "optimal" and not entry.proof_checked]
    for entry in sorted(waiting, key=lambda entry: entry.seconds):
        if (left := end - time.monotonic()) <= 0:
            break
        if prove(entry, min(limits.time_limit, left), limits.threads).is_optimal:
            entries[entry.instance] = replace(entry, proof_checked=True)
            best_known.write(path, entries.values())
        note(str(entries[entry.instance]))
    return entries
