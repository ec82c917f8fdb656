"""A search as plain data: its subproblems, the workers' tasks and answers, and checkpoints."""

import gzip
import heapq
import json
import math
import struct
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.files import write_atomically

# --------------------------------------------------------------------------------------------------
# Open subproblems, and the order in which they are taken.


POOL_BYTES = 128 << 20
"""Once the subproblems take this much memory, the search goes depth first."""
_OVERHEAD = 140
"""The bytes that Python needs for a subproblem, beside its fixings."""


class Subproblem(NamedTuple):
    """The solutions that obey some fixings. None of them has a worst case below `bound`."""

    bound: float
    fixings: bytes
    """A bit for each variable that says whether it is fixed, then one for whether to 1."""

    @classmethod
    def of(cls, bound: float, fixed: Binary) -> "Subproblem":
        return cls(float(bound), np.packbits([fixed != FREE, fixed == 1]).tobytes())

    @classmethod
    def of_each(cls, bounds: Floats, fixed: Binary) -> list["Subproblem"]:
        """With the fixings of one in each row."""
        rows = np.packbits(np.hstack([fixed != FREE, fixed == 1]), axis=1)
        return list(map(cls, bounds.tolist(), map(bytes, rows)))

    def fixed(self, size: int) -> Binary:
        bits = np.unpackbits(np.frombuffer(self.fixings, np.uint8), count=2 * size).view(np.int8)
        return np.where(bits[:size], bits[size:], np.int8(FREE))


def whole_problem(size: int) -> Subproblem:
    return Subproblem(-math.inf, bytes(_fixings_bytes(size)))


def _fixings_bytes(size: int) -> int:
    return (2 * size + 7) // 8


def least_bound(subproblems: Iterable[Subproblem]) -> float:
    return min((each.bound for each in subproblems), default=math.inf)


class Pool:
    """A heap with the weakest on top, and a stack for what does not fit or is not to be sorted.

    The stack is served first, so it stays as small as that of any depth-first search.
    """

    def __init__(self, size: int, weakest_first: bool) -> None:
        self._room = POOL_BYTES // (_fixings_bytes(size) + _OVERHEAD) if weakest_first else 0
        self._heap: list[Subproblem] = []
        self._stack: list[Subproblem] = []

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    def __iter__(self) -> Iterator[Subproblem]:
        yield from self._heap
        yield from self._stack

    @property
    def has_room(self) -> bool:
        return not self._stack and len(self._heap) < self._room

    @property
    def bound(self) -> float:
        return least_bound(self._heap[:1] + self._stack)

    def add(self, subproblems: Iterable[Subproblem]) -> None:
        for each in subproblems:
            if self.has_room:
                heapq.heappush(self._heap, each)
            else:
                self._stack.append(each)

    def take(self, count: int) -> list[Subproblem]:
        """At most `count`, with the one to start on last."""
        return [
            self._stack.pop() if self._stack else heapq.heappop(self._heap)
            for _ in range(min(count, len(self)))
        ][::-1]


# --------------------------------------------------------------------------------------------------
# What a worker is asked, and what it answers. A checkpoint holds such an answer too.


class Best(NamedTuple):
    objective: float = math.inf
    x: Binary | None = None


class Task(NamedTuple):
    subproblems: list[Subproblem]
    """The last comes first."""
    best: Best
    seconds: float
    """Until the time limit."""
    iterations: float
    """After so many, a dive is broken off; and after so many in all, no other is started."""
    may_probe: bool
    """Whether a weak subproblem has its bound raised, rather than being solved."""


@dataclass
class Findings:
    """Of some subproblems: a solution outside `open` beats neither `pruned_bound` nor `best`."""

    open: list[Subproblem] = field(default_factory=list)
    pruned_bound: float = math.inf
    best: Best = Best()

    @property
    def bound(self) -> float:
        return min(least_bound(self.open), self.pruned_bound, self.best.objective)

    def joined(self, other: "Findings") -> "Findings":
        best = other.best if other.best.objective < self.best.objective else self.best
        return Findings(self.open + other.open, min(self.pruned_bound, other.pruned_bound), best)


class Part(NamedTuple):
    """What one dive adds to a proof. Subproblems go by their fixings."""

    start: bytes
    words: bytes
    left_open: list[bytes]
    """In the order in which the words mention them."""


class DiveRecorder(Protocol):
    """One worker's side of a `Recorder`."""

    def start(self) -> None: ...

    def finish(self) -> bytes:
        """The words of the dive. It may lower the current node's bound to what they prove."""

    def closed_at_once(self) -> bytes:
        """The words for a subproblem that its own bound prunes."""


class Recorder(Protocol):
    """The writer of a proof."""

    def attach(self, job: Any, search: Any, callbacks: Any) -> DiveRecorder:
        """Bind the search's `recording`. The job holds the costs as that search has them."""

    def greatest_worst_case(self, job: Any) -> float:
        """Only a bound above this shows the proof's checker that a node has no solution."""

    def add(self, part: Part) -> None:
        """It comes after the part that has left its start open."""


class Report(NamedTuple):
    findings: Findings
    effort: dict[str, float]
    """The counters of a `Result`, for this task alone."""
    dives: int
    stopped: bool
    """By the deadline, on request, or by `error`."""
    error: BaseException | None
    parts: list[Part]


# --------------------------------------------------------------------------------------------------
# A search on disk. docs/long-solves.md describes the format.


FORMAT, VERSION = "robustbench-checkpoint", 1
_LONGEST_HEADER = 500
_DAMAGE = (gzip.BadGzipFile, zlib.error, EOFError, ValueError, KeyError, TypeError)


def stored_checksum(path: Path) -> str | None:
    """None if the file cannot be read. `Checkpoint.open` then says why."""
    with suppress(OSError, *_DAMAGE), gzip.open(path) as file:
        return str(json.loads(file.readline(_LONGEST_HEADER))["checksum"])
    return None


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    checksum: str
    """Of the instance that is searched, whose set holds the criterion and the sign."""
    size: int
    gap: float
    worst_case: Callable[[Binary], float]
    """Infinite for what is no solution. A stored incumbent is priced anew."""

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Refuse a second search on this file. The system lifts the lock of one that is killed."""
        from filelock import FileLock, Timeout

        target = self.path.resolve()
        lock_path = target.parent / f".{target.name}.lock"
        lock = FileLock(lock_path)
        try:
            if target.parent.is_dir():  # The lock would make a missing folder, and hide a typo.
                lock.acquire(timeout=0)
        except Timeout:
            raise self._refusal("another search is using it") from None
        except (OSError, NotImplementedError):
            pass  # The folder is read-only or has no locks, and `open` says if that matters.
        try:
            yield
        finally:
            if lock.is_locked:
                with suppress(OSError):
                    lock_path.unlink()
                lock.release()

    def open(self) -> Findings:
        """What the file holds. If there is none, it is written now, so that a bad path shows."""
        try:
            if not self.path.exists():
                start = Findings([whole_problem(self.size)])
                self._write(start)
                return start
            with gzip.open(self.path) as file:
                return self._read(file)
        except InputError:
            raise
        except _DAMAGE:
            raise self._refusal("it is no checkpoint, or is damaged") from None
        except OSError as error:
            raise InputError(f"{self.path}: cannot be a checkpoint: {error.strerror}") from None

    def save(self, findings: Findings) -> None:
        """A full disk must not cost the search, which may yet finish."""
        try:
            self._write(findings)
        except OSError as error:
            message = f"{self.path}: {error.strerror}; the last good checkpoint is kept"
            warnings.warn(message, RuntimeWarning, stacklevel=1)

    @property
    def _record(self) -> struct.Struct:
        return struct.Struct(f"<d{_fixings_bytes(self.size)}s")

    def _write(self, findings: Findings) -> None:
        x, record = findings.best.x, self._record
        header = {
            "format": FORMAT,
            "version": VERSION,
            "checksum": self.checksum,
            "gap": self.gap,
            "pruned_bound": None if findings.pruned_bound == math.inf else findings.pruned_bound,
            "has_incumbent": x is not None,
            "subproblems": len(findings.open),
        }
        stream = zlib.compressobj(1, wbits=31)  # As gzip, but without a second copy of the pool.
        parts = [stream.compress(json.dumps(header).encode() + b"\n")]
        parts.append(stream.compress(b"" if x is None else x.tobytes()))
        parts += filter(None, (stream.compress(record.pack(*each)) for each in findings.open))
        write_atomically(self.path, b"".join([*parts, stream.flush()]))

    def _read(self, file: gzip.GzipFile) -> Findings:
        header, record = json.loads(file.readline(_LONGEST_HEADER)), self._record
        self._check(header, file)

        def exactly(count: int) -> bytes:
            if len(content := file.read(count)) != count:
                raise EOFError
            return content

        x = np.frombuffer(exactly(self.size), np.int8) if header["has_incumbent"] else None
        left = [
            Subproblem(*record.unpack(exactly(record.size))) for _ in range(header["subproblems"])
        ]
        pruned_bound = math.inf if header["pruned_bound"] is None else float(header["pruned_bound"])
        # Reading past the end also makes gzip compare its checksum.
        if file.read(1) or math.isnan(pruned_bound) or any(math.isnan(each.bound) for each in left):
            raise ValueError
        if x is None:
            return Findings(left, pruned_bound)
        if not np.isin(x, (0, 1)).all() or (objective := self.worst_case(x.copy())) == math.inf:
            raise self._refusal("its incumbent is no solution of this problem")
        return Findings(left, pruned_bound, Best(objective, x.copy()))

    def _check(self, header: Any, file: gzip.GzipFile) -> None:
        if header["format"] != FORMAT:
            raise ValueError
        if header["version"] != VERSION:
            cause = f"it has version {header['version']!r}, and this program reads {VERSION}"
        elif header["checksum"] != self.checksum:
            cause = "it belongs to another instance, oracle or criterion"
        elif header["gap"] > self.gap:
            cause = f"its search has left out all within a gap of {header['gap']}; ask for as much"
        else:
            return
        while file.read(1 << 20):
            pass  # Damage could look like any of these, and shows only at the file's end.
        raise self._refusal(cause)

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}. The file is left as it is")
