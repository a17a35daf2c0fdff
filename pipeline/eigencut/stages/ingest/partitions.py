"""The partitions of a window, and which of them an earlier run has already parsed.

A run keeps its window's events in an entry of the kind `partitions`. All windows over one input
share a key, so the next run finds that entry among the key's attempts.
"""

from __future__ import annotations

import json
import os
import time
from dataclasses import dataclass
from functools import partial
from typing import Any

import xxhash

from eigencut.config.model import GraphConfig
from eigencut.errors import InputError
from eigencut.job.job import Job
from eigencut.readers.files import InputFile, fingerprint
from eigencut.readers.lakes import UNFINISHED, folder_keys
from eigencut.readers.windows import Partition, find_partitions, window_days
from eigencut.stages.ingest.released import DETECTION_VERSION
from eigencut.store.entry import Entry

KIND = "partitions"
_VERSION = 1
# These act after parsing, so a change of them reuses the events.
_AFTER_PARSING = {"window", "repeats", "directions"}
# A file may be written twice within one tick of its file system's clock.
_TICK_SECONDS = 2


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
                is_unfinished = any(UNFINISHED in text for text in record["warnings"])
                if _common(own, then) == _common(own, self.days) and not is_unfinished:
                    found[number] = record
        return found

    def best_stored(self) -> Entry | None:
        """The entry that leaves the fewest partitions to parse."""
        return max(
            filter(self.reusable, self.stored), key=lambda e: len(self.reusable(e)), default=None
        )


def _common(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))


def _hashed(job: Job, partitions: list[Partition], stored: list[Entry]) -> list[Hashed]:
    records = (record for entry in stored for record in entry.meta["partitions"])
    known = {record["stamp"]: record["content"] for record in records if record["stamp"]}
    stamps = [_stamp(partition.files) for partition in partitions]
    unknown = [
        own.files for own, stamp in zip(partitions, stamps, strict=True) if stamp not in known
    ]
    calls = [partial(fingerprint, files) for files in unknown]
    try:
        contents = job.run_calls(calls, sum(file.size for files in unknown for file in files))
    except InputError:  # If only a worker cannot read them, ingest will name it.
        contents = [call() for call in calls]
    return [
        Hashed(partition, known.get(stamp) or contents.pop(0), stamp)
        for partition, stamp in zip(partitions, stamps, strict=True)
    ]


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
