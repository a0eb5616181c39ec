"""One runner for bootstraps, backtests and Monte Carlo studies."""

import base64
import contextlib
import json
import os
import threading
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import FilePath, Json, Seed
from bayesmacro.errors import ConvergenceWarning, InputError, muted, warn
from bayesmacro.files import atomic
from bayesmacro.runtime.progress import bar, cores, stop_if_cancelled, thread_map

Record = dict[str, Json]
_VERSION = "bayesmacro_checkpoint"
#: Maps a replication's number and its own generator to numbers, or lists of them, by name.
Task = Callable[[int, np.random.Generator], Mapping[str, object]]


class Checkpoint:
    """The file for one study. With no path, it keeps nothing."""

    def __init__(self, path: str | os.PathLike[str] | None, study: Record) -> None:
        self._path = None if path is None else Path(path).expanduser()
        self._header = {_VERSION: 3, **study}
        self._lock = threading.Lock()

    def read(self) -> dict[int, Record]:
        """Return the successful replications by number, and prepare the file for more."""
        if self._path is None:
            return {}
        first, *lines = (self._path.read_bytes().splitlines() if self._path.is_file() else []) or [
            b""
        ]
        header = _parse(first)
        if first and (header.get(_VERSION) not in (2, 3) or header | {_VERSION: 3} != self._header):
            self.refuse("its data, settings or seed differ")
        # A line that is cut short or damaged is dropped, and its replication runs again.
        unchecked = header.get(_VERSION) == 2
        parsed = (_parse(line) for line in lines)
        whole = (one for one in parsed if unchecked or one.pop("crc", None) == _checksum(one))
        records = {record["number"]: record for record in whole if "result" in record}
        with atomic(self._path) as temporary:
            text = json.dumps(self._header) + "\n" + _lines(list(records.values()))
            temporary.write_text(text, encoding="utf-8")
        return records

    def refuse(self, reason: str) -> None:
        """Say why the file belongs to another study."""
        raise InputError(
            f"{self._path} is not a checkpoint of this study: {reason}. Give another path, or "
            "delete the file to start again."
        )

    def append(self, records: Sequence[Record]) -> None:
        """Add finished replications."""
        if self._path is not None:
            with self._lock, self._path.open("a", encoding="utf-8") as handle:
                handle.write(_lines(records))


def stored_seed(path: str | os.PathLike[str]) -> int | None:
    """Return the seed of the study in a file, if there is one."""
    file = Path(path).expanduser()
    if not file.is_file():
        return None
    with file.open("rb") as handle:
        return _parse(handle.readline()).get("seed")


def _lines(records: Sequence[Record]) -> str:
    checked = ({**record, "crc": _checksum(record)} for record in records)
    return "".join(json.dumps(record, default=_encoded) + "\n" for record in checked)


def _checksum(record: Record) -> int:
    return zlib.crc32(json.dumps(record, default=_encoded).encode())


def _encoded(value: Json) -> Json:
    """Write an array of numbers as its bytes, which is far quicker than as a list."""
    if not (isinstance(value, np.ndarray) and value.dtype.kind in "biuf"):
        return value.tolist()
    return {"__array__": [value.dtype.str, value.shape, base64.b64encode(value.tobytes()).decode()]}


def _decoded(mapping: Record) -> Json:
    if "__array__" not in mapping:
        return mapping
    dtype, shape, text = mapping["__array__"]
    return np.frombuffer(base64.b64decode(text), dtype).reshape(shape).copy()


def _parse(line: bytes) -> Record:
    try:
        record = json.loads(line, object_hook=_decoded)
    except (ValueError, TypeError):
        return {}
    return record if isinstance(record, dict) else {}


class Running(TypedDict, total=False):
    """The arguments of `replicate` that say how a study is run."""

    seed: Seed
    executor: Executor | None
    checkpoint: FilePath | None
    progress: bool | None


@dataclass(frozen=True)
class Replications:
    """The outcome of `replicate`.

    Attributes
    ----------
    results : DataFrame
        One row a successful replication, indexed by its number.
    failures : dict of int to str
        The error of each replication that failed.
    """

    results: pd.DataFrame
    failures: dict[int, str]


def replicate(
    task: Task,
    replications: int,
    *,
    seed: Seed = 0,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    label: str = "Replications",
    key: str = "",
    progress: bool | None = None,
) -> Replications:
    """Run a task many times, with the same results however the work is split.

    Parameters
    ----------
    task : callable
        ``task(number, rng)`` returns a dict of numbers, lists or arrays. `rng` depends only on
        `seed` and `number`. The package's warnings are muted inside it, so it should return
        whatever it needs to report.
    replications : int
        How many times to run it.
    seed : int or None, default 0
        The root seed. With None, a checkpoint's own is used if there is one.
    executor : concurrent.futures.Executor, optional
        Where to run. The default is one thread a core. For Dask, pass ``client.get_executor()``.
    checkpoint : path, optional
        A file that records finished replications. The same call resumes from it.
    label : str
        Text for the progress bar and for messages.
    key : str
        Anything else that identifies the study. A checkpoint with another label, key or seed
        is refused, and so is one whose first result the task does not give again.
    progress : bool, optional
        Whether to show a bar. By default, only in a terminal or notebook.

    Returns
    -------
    Replications
        Failures are counted there and raise a ConvergenceWarning.

    Examples
    --------
    >>> done = bm.replicate(lambda number, rng: {"mean": rng.normal(size=50).mean()}, 200)
    >>> print(done.results["mean"].std().round(2))
    0.14
    """
    replications = checks.integer("replications", replications, 1, limits.REPLICATIONS)
    seed = lasting_seed(seed, checkpoint)
    entropy = int(checks.generator(seed).integers(2**63))
    store = Checkpoint(checkpoint, {"label": label, "key": key, "seed": seed})
    records = {number: r for number, r in store.read().items() if number < replications}
    remaining = [number for number in range(replications) if number not in records]
    if records:
        # A function has no lasting identity, so it is known by what it returns.
        stored = records[min(records)]
        (again,) = _run(task, entropy, [stored["number"]])
        if not _agree(again, stored):
            store.refuse(f"this task gives another result for replication {stored['number']}")

    with bar(label, replications, progress) as advance:
        advance(len(records))

        def keep(finished: Sequence[Record]) -> None:
            store.append(finished)
            records.update({record["number"]: record for record in finished})
            advance(len(finished))

        if executor is None:
            thread_map(lambda number: keep(_run(task, entropy, [number])), remaining)
        else:
            _distribute(executor, task, entropy, remaining, keep)

    ordered = sorted(records.items())
    failures = {number: record["error"] for number, record in ordered if "error" in record}
    results = {number: record["result"] for number, record in ordered if "result" in record}
    if failures:
        summary = f"{label}: {len(failures)} of {replications} failed, the first with "
        first = next(iter(failures.values()))
        if not results:
            raise InputError(summary + first)
        warn(ConvergenceWarning(f"{summary}{first} See .failures for each."))
    return Replications(pd.DataFrame(list(results.values()), index=list(results)), failures)


def lasting_seed(seed: Seed, checkpoint: FilePath | None) -> int:
    """Return the seed as a number. None stands for a checkpoint's own, or else for a new one."""
    if seed is None and checkpoint is not None:
        seed = stored_seed(checkpoint)
    return checks.recorded_seed(seed, checks.generator(seed))


def _run(task: Task, entropy: int, numbers: Sequence[int]) -> list[Record]:
    records: list[Record] = []
    for number in numbers:
        stop_if_cancelled()
        try:
            with muted():
                result = task(number, np.random.default_rng([entropy, number]))
            records.append({"number": number, "result": dict(result)})
        except Exception as error:
            stop_if_cancelled()
            records.append({"number": number, "error": f"{type(error).__name__}: {error}"})
    return records


def _agree(first: Json, second: Json) -> bool:
    """Say whether two results are the same, but for rounding and for what JSON changes."""
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        first, second = list(first.values()), list(second.values())
    try:
        ours, theirs = np.asarray(first, float), np.asarray(second, float)
        return ours.shape == theirs.shape and np.allclose(ours, theirs, 1e-6, 1e-12, equal_nan=True)
    except (TypeError, ValueError):
        if all(isinstance(one, list | tuple | np.ndarray) for one in (first, second)):
            return len(first) == len(second) and all(map(_agree, first, second))
        return bool(first == second)


def _distribute(
    executor: Executor,
    task: Task,
    entropy: int,
    numbers: list[int],
    keep: Callable[[Sequence[Record]], None],
) -> None:
    size = int(np.clip(len(numbers) // (16 * cores()), 1, 50))
    with _without_fork(executor) as safe:
        futures = [
            safe.submit(_run, task, entropy, numbers[start : start + size])
            for start in range(0, len(numbers), size)
        ]
        try:
            for future in as_completed(futures):
                keep(future.result())
        finally:
            for future in futures:
                future.cancel()


@contextlib.contextmanager
def _without_fork(executor: Executor) -> Iterator[Executor]:
    """Stand in for a pool that forks, since JAX deadlocks in a forked process."""
    context = getattr(executor, "_mp_context", None)
    if (
        isinstance(executor, ProcessPoolExecutor)
        and context
        and context.get_start_method() == "fork"
    ):
        import loky

        kept = {n: getattr(executor, f"_{n}") for n in ("max_workers", "initializer", "initargs")}
        with loky.ProcessPoolExecutor(**kept) as fresh:
            yield fresh
    else:
        yield executor
