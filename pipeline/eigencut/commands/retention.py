"""Deleting what dated runs left unfinished, and old results and cache entries if a config asks."""

import os
from collections.abc import Iterator

from eigencut.commands.acceptance import BY_START, HELD_BACK, dated_names, is_accepted, recorded
from eigencut.config.model import Config
from eigencut.config.operations import as_timedelta
from eigencut.errors import EigencutError
from eigencut.redaction import without_secrets
from eigencut.store.folders import Folder, open_folder, remove_partial_files, storage_errors
from eigencut.store.housekeeping import prune
from eigencut.store.results import MANIFEST, MARK, remove_result


def remove_unfinished(root: Folder) -> list[str]:
    """Remove what killed and failed runs left. Returns warnings. Only for the sole writer."""

    def remove(name: str) -> None:
        files = (root / name).names()
        if MARK not in files and (MANIFEST not in files or recorded(root / name) is False):
            remove_result(root, name, HELD_BACK)

    try:
        with storage_errors(root.url, "output"):
            remove_partial_files(root)
            root.each(remove, dated_names(root))
            for name in root.names():  # Half of a swap, under 1.0 or 1.1.
                if name.endswith(".eigencut-exchange") and BY_START.match(name, 1):
                    root.remove(name)
    except EigencutError as error:
        return [f"What unfinished runs left was not deleted: {error}"]
    return []


def tidy(config: Config, root: Folder, kept: tuple[str, str] | None) -> Iterator[str]:
    """Yields warnings, as the run itself has succeeded.

    Results go only once a new one is accepted. Then `kept` names the latest and the new one.
    """
    history = config.history
    try:
        if kept and history.keep:
            with storage_errors(root.url, "output"):
                for name in surplus(root, kept[0], history.keep):
                    if name not in kept and not _is_needed(root / name, config):
                        remove_result(root, name, HELD_BACK)
    except EigencutError as error:
        yield f"Old results were not deleted: {error}"
    try:
        if history.cache_max_age or history.cache_max_size is not None:
            age = as_timedelta(history.cache_max_age) if history.cache_max_age else None
            prune(config.store, age, history.cache_max_size)
    except EigencutError as error:
        yield f"The cache was not trimmed: {error}"


def surplus(root: Folder, latest: str, keep: int) -> list[str]:
    """All that is older than the last result kept. Only accepted results count."""
    # The latest comes first even if the clock was set back.
    names = [latest, *(name for name in dated_names(root) if name != latest)]
    for place, name in enumerate(names, 1):
        keep -= name == latest or is_accepted(root / name)
        if not keep:
            return names[place:]
    return []


def _is_needed(folder: Folder, config: Config) -> bool:
    """Whether the config itself reads from it, under whichever login."""

    def inside(path: str) -> str:
        url = open_folder(path).url
        return (
            f"{without_secrets(url)}/" if "://" in url else os.path.join(os.path.realpath(url), "")
        )

    paths = filter(None, (config.start_from, config.align_to, config.truth))
    return any(inside(path).startswith(inside(folder.url)) for path in paths)
