"""The names of dated results, and deleting old results and cache entries when a config asks."""

import os
import re
from collections.abc import Iterator
from datetime import UTC, datetime

from eigencut.config.model import Config
from eigencut.config.operations import as_timedelta
from eigencut.errors import EigencutError
from eigencut.store.folders import Folder, open_folder, storage_errors
from eigencut.store.housekeeping import prune
from eigencut.store.results import MANIFEST, MARK, remove_result

# In a result that a limit kept from becoming the latest.
HELD_BACK = "held-back.json"
_NAME = re.compile(r"([0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{6}Z)(?:-([0-9]+))?")


def new_name(root: Folder) -> str:
    """Sorts after every other name of its second, also after some of those were deleted."""
    stamp = datetime.now(UTC).strftime("%Y-%m-%dT%H%M%SZ")
    taken = [number for second, number in map(_age, _dated(root)) if second == stamp]
    return f"{stamp}-{max(taken) + 1}" if taken else stamp


def tidy(config: Config, root: Folder, latest: str | None) -> Iterator[str]:
    """Yields warnings, as the run itself has succeeded. Results go only after a new `latest`."""
    history = config.history
    try:
        if latest and history.keep:
            with storage_errors(root.url, "output"):
                for name in _surplus(root, latest, history.keep):
                    if not _is_needed(root / name, config):
                        remove_result(root, name, HELD_BACK)
    except EigencutError as error:
        yield f"Old results were not deleted: {error}"
    try:
        if history.cache_max_age or history.cache_max_size is not None:
            age = as_timedelta(history.cache_max_age) if history.cache_max_age else None
            prune(config.store, age, history.cache_max_size)
    except EigencutError as error:
        yield f"The cache was not trimmed: {error}"


def _dated(root: Folder) -> list[str]:
    """The newest first."""
    return sorted(filter(_NAME.fullmatch, root.names()), key=_age, reverse=True)


def _age(name: str) -> tuple[str, int]:
    stamp, _, number = name.partition("Z-")
    return f"{stamp.removesuffix('Z')}Z", int(number or 1)


def _surplus(root: Folder, latest: str, keep: int) -> list[str]:
    """All that is older than the last result kept. Only those that were once the latest count."""
    # The latest comes first even if the clock was set back.
    names = [latest, *(name for name in _dated(root) if name != latest)]
    for place, name in enumerate(names, 1):
        files = root.names(name)
        keep -= MARK in files and MANIFEST in files and HELD_BACK not in files
        if not keep:
            return names[place:]
    return []


def _is_needed(folder: Folder, config: Config) -> bool:
    """Whether the config itself reads from it, or it only points to the user's own place."""

    def inside(path: str) -> str:
        url = open_folder(path).url
        return f"{url}/" if "://" in url else os.path.join(os.path.realpath(url), "")

    paths = filter(None, (config.start_from, config.align_to, config.truth))
    return os.path.islink(folder.url) or any(
        inside(p).startswith(inside(folder.url)) for p in paths
    )
