"""Proving a best known optimum again. The proof goes through a pipe, and is never stored."""

import os
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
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
from robustbench.proofs.writer import ProofFile, Prover
from robustbench.solvers.config import configure


def is_proven_again(entry: Entry, limits: Limits, note: Note) -> bool:
    """Whether a search that is told nothing of the entry proves its solution optimal in time.

    Raises WrongAnswer if the checker refuses the proof, or if the optimum is another.
    """
    instance = build(entry.instance)
    best_known.check_entry(entry, instance)
    verdict = _solved_and_checked(instance, limits, note)
    if not verdict.is_optimal:
        return False
    statement = verdict.statement
    if not _states(statement, instance):
        raise WrongAnswer("its proof is about another instance")
    # It is the entry's own solution that must reach the bound, by the checker's arithmetic.
    value = statement.worst_case(entry.solution, list(map(Fraction, statement.constants)))
    if not statement.is_solution(entry.solution) or value - verdict.bound > verdict.tolerance:
        raise WrongAnswer(f"its solution is not optimal: the optimum is {float(verdict.value):.9g}")
    return True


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


def _solved_and_checked(instance: Instance, limits: Limits, note: Note) -> Verdict:
    def check_and_close() -> Verdict:
        # After a refusal, the search must not wait for a reader.
        with open(reading, "rb") as source:
            return check(source)

    reading, writing = os.pipe()
    with ThreadPoolExecutor(1) as checker, open(writing, "wb") as pipe:
        verdict = checker.submit(check_and_close)
        file, config = ProofFile(Path(instance.name), pipe), configure("bb-sd-plus", {})
        result = Prover(file, instance, config, limits).solve(instance, limits, note)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    try:
        return verdict.result()
    except ProofError as error:
        raise WrongAnswer(f"its proof is refused {error}") from None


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
        own_limits = replace(limits, time_limit=min(limits.time_limit, left))
        if is_proven_again(entry, own_limits, note):
            entries[entry.instance] = replace(entry, proof_checked=True)
            best_known.write(path, entries.values())
        note(str(entries[entry.instance]))
    return entries
