"""What is to be solved, and what a solve gives."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from robustbench.api.average import Average
from robustbench.api.criteria import Criterion
from robustbench.api.running import Run
from robustbench.core.arrays import Binary, Floats
from robustbench.core.capabilities import offers
from robustbench.core.errors import InputError
from robustbench.core.result import Limits, Result
from robustbench.core.text import Note
from robustbench.inputs.build import LabelledInstance
from robustbench.problems.model.domain import HasAmounts
from robustbench.proofs.writer import ProofFile, Prover
from robustbench.solvers.config import SolverConfig
from robustbench.uncertainty.base import Uncertainty


@dataclass(frozen=True)
class Solved:
    result: Result
    """In the user's sign."""
    uncertainty: Uncertainty
    """The set whose worst case was minimised."""
    average: Binary | None = None
    """The solution that is best on average, if it was asked for and proven."""
    alternatives: list[Result] = field(default_factory=list)
    """The next best solutions in order. Each is `optimal` if its place is proven."""
    conflict: list[str] = field(default_factory=list)
    """If the rules leave no solution, the names of a few that are enough for that."""
    proof_error: str | None = None
    """Why the proof that was asked for has not been written."""
    proof_digest: str = ""


@dataclass(frozen=True)
class Task:
    """What to minimise, and with which solver."""

    user: LabelledInstance
    criterion: Criterion
    config: SolverConfig
    note: Note

    def __post_init__(self) -> None:
        criterion, user = self.criterion.counted(self.user)
        object.__setattr__(self, "criterion", criterion)
        object.__setattr__(self, "user", user)

    @property
    def sign(self) -> float:
        """Turns a worst case into the figure that the user sees."""
        return -1.0 if self.user.maximize and not self.criterion.is_regret else 1.0

    @property
    def average(self) -> Average:
        return Average(self.user.instance.problem, self._mean_costs[0], self.config.solver)

    def mean(self, x: Binary) -> float:
        """The mean cost of `x`, or its mean profit."""
        costs, constant = self._mean_costs
        return (-1.0 if self.user.maximize else 1.0) * (float(costs @ x) + constant) + 0.0

    @cached_property
    def _mean_costs(self) -> tuple[Floats, float]:
        return self.criterion.mean_costs(self.user)

    def run(
        self,
        limits: Limits,
        compare: bool = False,
        alternatives: int = 0,
        proof: Path | None = None,
    ) -> Solved:
        """`compare` also asks for the best solution on average. The time limit is for all."""
        if alternatives:
            self.require_binary("a list of alternatives")
        prover = self._prover(proof, limits) if proof else None
        run = Run(self, limits, prover)
        result, average = run.best(compare, alternatives)
        others = [run.shown(other, is_best=False) for other in run.alternatives]
        conflict = run.conflict() if result.status == "infeasible" else []
        answer = Solved(run.shown(result), run.uncertainty, average, others, conflict)
        if prover:
            return replace(answer, proof_error=prover.file.failure(), proof_digest=prover.digest)
        return answer

    def _prover(self, path: Path, limits: Limits) -> Prover:
        if self.user.closed:
            raise InputError("a proof takes no cost of inf; leave those out, or exclude them")
        instance, is_regret = self.user.instance, self.criterion.is_regret
        return Prover(ProofFile(path), instance, self.config, limits, is_regret, self.user.maximize)

    def require_binary(self, what: str) -> None:
        if offers(problem := self.user.instance.problem, HasAmounts):
            raise problem.needs_binary(what, "solve again with a rule of your own")
