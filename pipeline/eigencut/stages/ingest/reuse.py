"""What ingest need not read again: a stored graph that is still current, and parsed partitions.

A graph's cache key holds the files and the settings, and not the rules of detection, so that a
graph which an earlier release read rightly is never read again. One that it misread has to be.

A run keeps its window's events in an entry of the kind `partitions`. All windows over one input
share a key, so the next run finds that entry among the key's attempts.
"""

from __future__ import annotations

import json
import os
import time
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import xxhash

from eigencut.config.input import Input
from eigencut.config.model import GraphConfig
from eigencut.job.job import Job
from eigencut.readers import names
from eigencut.readers.edges import Reading
from eigencut.readers.files import InputFile, fingerprint
from eigencut.readers.lakes import UNFINISHED, folder_keys, unfinished_warnings
from eigencut.readers.windows import Partition, find_partitions, window_days
from eigencut.store.entry import Entry

# Raise it when a table that was accepted comes to be read as another graph, or with a warning.
DETECTION_VERSION = 4
_CHECKS_QUOTES = 3  # the first version that let no stray quote swallow rows
_TABLES = ("edges", "parquet", "jsonl")

KIND = "partitions"
_VERSION = 1
# These act after parsing, so a change of them reuses the events.
_AFTER_PARSING = {"window", "repeats", "directions"}
# A file may be written twice within one tick of its file system's clock.
_TICK_SECONDS = 2


def is_current(files: Any, settings: Input, meta: Mapping[str, Any]) -> bool:
    """`files` is what `locate` found. An input that is now refused raises its InputError."""
    if isinstance(files, Entry):
        return True
    if not is_as_finished(files, settings, meta):
        return False
    version, stored = meta.get("detection_version", 1), meta["reading"]
    # The key covers the content of the files, and not the names of their folders.
    has_keys = "folder_keys" in stored or bool(folder_keys(files))
    if stored.get("format") not in _TABLES or (version >= DETECTION_VERSION and not has_keys):
        return True

    from eigencut.readers.detect import plan_reading

    reading = plan_reading(files, settings)
    if version < _CHECKS_QUOTES and reading.has_unread_text:
        _check_no_swallowed_rows(files, reading)
    if version == 1 and not has_keys and _leaves_no_doubt(stored):
        return True
    if reading.description != stored or set(reading.warnings) - set(meta["warnings"]):
        return False
    has_loops = version == 1 and reading.may_be_two_sided and meta["counts"]["self_loops"]
    return not (has_loops and _is_lopsided(reading))


def is_as_finished(files: Any, settings: Input, meta: Mapping[str, Any]) -> bool:
    """Whether the graph warns of an unfinished job exactly if its folder now shows one."""
    return was_unfinished(meta) == bool(unfinished_warnings(settings.path, files))


def was_unfinished(meta: Mapping[str, Any]) -> bool:
    return any(UNFINISHED in warning for warning in meta["warnings"])


def _leaves_no_doubt(reading: Mapping[str, Any]) -> bool:
    """Whether the header names every role."""
    source, target, weight = (reading.get(role) for role in ("source", "target", "weight"))
    is_named = names.is_edge_header([str(source), str(target)])
    return is_named and (weight is None or names.plain(str(weight)) in names.WEIGHTS)


def _check_no_swallowed_rows(files: Sequence[InputFile], reading: Reading) -> None:
    """A stray quote may be anywhere, so files that have any quote are parsed to their end."""
    from eigencut.readers.text.lines import Text

    if any(b'"' in block for file in files for block in Text(file, "").blocks(2**22)):
        for part in reading.parts:
            deque(part.batches(), maxlen=0)


def _is_lopsided(reading: Reading) -> bool:
    """Whether the first rows leave it open that the graph has two sides, as only all can tell."""
    from eigencut.readers.bipartite import Sides

    sides = Sides()
    for batch in reading.parts[0].batches():
        sides.add(batch)
        break
    return sides.is_lopsided


@dataclass(frozen=True)
class Hashed:
    partition: Partition
    content: str  # the fingerprint of its files
    stamp: str | None  # stands for that content without a read, if the storage allows

    @property
    def identity(self) -> str:
        """Of all that its events depend on, beside the settings."""
        _, files, day = self.partition
        return _digest([self.content, str(day), folder_keys(files)])


@dataclass(frozen=True)
class Window:
    partitions: list[Hashed]  # that have files
    missing: list[Partition]
    days: range  # as ordinals
    key: str  # of the entries of events
    stored: list[Entry]  # those entries, unverified

    @classmethod
    def of(cls, job: Job, config: GraphConfig) -> Window:
        assert job.cache is not None
        found, days = find_partitions(config), window_days(config)
        settings = config.input.model_dump(exclude=_AFTER_PARSING, exclude_defaults=True)
        zone = config.input.time and str(config.time_zone)
        key = _digest([_VERSION, DETECTION_VERSION, settings, zone])
        stored = job.cache.attempts(KIND, key)
        return cls(
            _hashed(job, [each for each in found if each.files], stored),
            [each for each in found if not each.files],
            range(days[0].toordinal(), days[-1].toordinal() + 1),
            key,
            stored,
        )

    def reusable(self, entry: Entry) -> dict[int, dict[str, Any]]:
        """By the number of each partition whose events the entry has, its record there."""
        records = {record["identity"]: record for record in entry.meta["partitions"]}
        then, found = range(*entry.meta["days"]), {}
        for number, partition in enumerate(self.partitions):
            if record := records.get(partition.identity):
                own = range(*record["days"])
                if _common(own, then) == _common(own, self.days) and not was_unfinished(record):
                    found[number] = record
        return found

    def best_stored(self) -> Entry | None:
        """The entry that leaves the fewest partitions to parse."""
        useful = filter(self.reusable, self.stored)
        return max(useful, key=lambda entry: len(self.reusable(entry)), default=None)


def _common(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))


def _hashed(job: Job, partitions: list[Partition], stored: list[Entry]) -> list[Hashed]:
    records = (record for entry in stored for record in entry.meta["partitions"])
    known = {record["stamp"]: record["content"] for record in records if record["stamp"]}
    stamps = [_stamp(partition.files) for partition in partitions]
    pairs = list(zip(partitions, stamps, strict=True))
    unknown = [own.files for own, stamp in pairs if stamp not in known]
    calls = [partial(fingerprint, files) for files in unknown]
    contents = job.read_on_workers(calls, sum(file.size for files in unknown for file in files))
    return [Hashed(own, known.get(stamp) or contents.pop(0), stamp) for own, stamp in pairs]


def _stamp(files: list[InputFile]) -> str | None:
    """S3's ETag changes with the content. So does a local ctime, which no program can set back."""
    if all(file.url.startswith(("s3://", "s3a://")) and file.stamp for file in files):
        return _digest(files)
    try:
        changed = [os.stat(file.url).st_ctime_ns for file in files]
    except OSError:
        return None
    is_settled = os.name == "posix" and max(changed) / 1e9 < time.time() - _TICK_SECONDS
    return _digest([files, changed]) if is_settled else None


def _digest(value: Any) -> str:
    return xxhash.xxh3_128_hexdigest(json.dumps(value, sort_keys=True).encode())
