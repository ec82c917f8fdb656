"""A search on disk. docs/long-solves.md describes the format."""

import gzip
import json
import math
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from robustbench.core.arrays import Binary
from robustbench.core.errors import InputError
from robustbench.core.files import write_atomically
from robustbench.core.search.pool.messages import Best, Findings
from robustbench.core.search.pool.subproblems import Subproblem, fixings_bytes, whole_problem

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
        return struct.Struct(f"<d{fixings_bytes(self.size)}s")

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
