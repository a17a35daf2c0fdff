"""Putting a result into the output folder, so that it is never seen mixed with an earlier one."""

import ctypes
import glob
import os
import shutil
import sys
from collections.abc import Iterable, Set
from contextlib import suppress

from eigencut.errors import InputError
from eigencut.store import folders
from eigencut.store.folders import Bytes, Folder, LocalFolder, open_folder, storage_errors
from eigencut.store.leases import sole_writer
from eigencut.store.records import parse_object, read_versioned, versioned

MARK = "summary.json"
# Lists a result's own names, so that a later one removes them and nothing of the user's.
MANIFEST = ".eigencut-result.json"
# Names the latest of dated results. A file, since object storage has no symbolic links.
POINTER = "latest.json"

_ALWAYS_OURS = (
    MARK, "labels.csv", "labels.parquet", "embedding.zarr", "changes.csv", "report.html",
    "positions.csv", "drawing.png", "drawing.svg",
)  # fmt: skip
_WORK = ".eigencut-staging"
_NEW = f"{_WORK}/new"
_OLD = f"{_WORK}/old"
# Written once the new result is whole. From then on, any later run can finish the swap.
_PLAN = f"{_WORK}/plan.json"

_AT_FDCWD = -100
_RENAME_EXCHANGE = 2


def publish(output_url: str, files: Iterable[tuple[str, Iterable[Bytes]]]) -> None:
    """Replace the result in a folder by `files`, one of which must be summary.json."""
    folder = open_folder(output_url)
    with storage_errors(folder.url, "output"), sole_writer(folder) as is_locked:
        _recover(folder)
        is_swapped = False
        try:
            names = _stage(folder, files)
            ours = names.union(_listed(folder, MANIFEST))
            refuse_foreign(folder.url, names)
            if isinstance(folder, LocalFolder):
                is_swapped = is_locked and _swap_folder(folder, _NEW, {*ours, _WORK})
            if not is_swapped:
                folder.write(_PLAN, [versioned(names=sorted(ours))])
                _swap(folder)
        finally:
            # After a swap the path names a new folder, where the next run may be at work.
            with suppress(OSError):
                if not is_swapped and not _listed(folder, _PLAN):
                    folder.remove(_WORK)


def latest_in(root: Folder) -> Folder:
    """The latest of a folder of dated results. Any other folder stands for itself."""
    name = parse_object(root.read(POINTER)).get("folder")
    is_whole = isinstance(name, str) and folders.is_inside(name) and MARK in root.names(name)
    return root / str(name) if is_whole else root


def foreign_names(output_url: str) -> set[str]:
    """What a folder holds that no run wrote."""
    folder = open_folder(output_url)
    with storage_errors(folder.url, "output"):
        if not (present := set(folder.names())):
            return present
        ours = {MANIFEST, _WORK, *_listed(folder, MANIFEST), *_listed(folder, _PLAN)}
        # A copy of a result may have lost its hidden files.
        if not _listed(folder, MANIFEST) and _has_our_summary(folder):
            ours.update(_ALWAYS_OURS)
        return present - ours


def refuse_foreign(output_url: str, names: Iterable[str]) -> None:
    if clashing := foreign_names(output_url).intersection(names):
        raise InputError(
            f"{open_folder(output_url).locate(min(clashing))} was not written by a run, and the "
            "result has a file of that name. Move it, or set `output` to another place."
        )


def _has_our_summary(folder: Folder) -> bool:
    versions = parse_object(folder.read(MARK) if MARK in folder.names() else None).get("versions")
    return isinstance(versions, dict) and "eigencut" in versions


def remove_result(root: Folder, name: str, *notes: str) -> None:
    """Remove what a run wrote in a folder, and the folder too unless it holds files of the user's.

    `notes` were added after publishing. The mark goes first and the manifest last, so a second call
    finishes what a kill cut short.
    """
    if root.is_link(name):
        return
    folder = root / name
    folders.remove_partial_files(folder)
    # The hidden ones include what a run left that was killed as it wrote.
    hidden = {file for file in folder.names() if file.startswith(".eigencut-")}
    ours = {*_listed(folder, MANIFEST), *_listed(folder, _PLAN), *hidden}
    ours.update(notes if hidden else ())
    for file in sorted(ours, key=lambda file: (file != MARK, file in hidden, file == MANIFEST)):
        folder.remove(file)
    root.remove_if_empty(name)


def _recover(folder: Folder) -> None:
    """Finish or clear what a killed run left."""
    if _listed(folder, _PLAN):
        _swap(folder)
    folder.remove(_WORK)
    folders.remove_partial_files(folder)
    if isinstance(folder, LocalFolder):
        # The half of a swap that lies beside the folder.
        shutil.rmtree(_sibling(os.path.realpath(folder.url)), ignore_errors=True)


def _stage(folder: Folder, files: Iterable[tuple[str, Iterable[Bytes]]]) -> set[str]:
    """Write the files out of sight. Returns the names that they will take in the folder."""
    names = {MANIFEST}
    for path, blocks in files:
        if not folders.is_inside(path):
            raise ValueError(f"{path!r} is not a path within the output folder")
        folder.write(f"{_NEW}/{path}", [blocks] if isinstance(blocks, Bytes) else blocks)
        names.add(path.partition("/")[0])
    if MARK not in names:
        raise ValueError(f"a result needs a {MARK}")
    folder.write(f"{_NEW}/{MANIFEST}", [versioned(names=sorted(names))])
    return names


def _listed(folder: Folder, path: str) -> list[str]:
    names = read_versioned(folder, path).get("names", [])
    return [name for name in names if folders.is_inside(name) and "/" not in name]


def _swap(folder: Folder) -> None:
    """Carry out the plan: the mark goes first and comes last. Safe to repeat after a kill."""
    names = [name for name in _listed(folder, _PLAN) if name != MARK]
    if isinstance(folder, LocalFolder):
        _swap_by_renaming(folder, names)
    else:
        _swap_by_copying(folder, names)
    folder.remove(_PLAN)


def _swap_by_renaming(folder: LocalFolder, names: list[str]) -> None:
    staged, present = set(folder.names(_NEW)), set(folder.names())
    if MARK not in staged:
        return
    # Names of the new result that are no longer staged were moved in before a kill.
    manifest = f"{_NEW}/{MANIFEST}" if MANIFEST in staged else MANIFEST
    arrived = set(_listed(folder, manifest)) - staged
    moves = [(name, f"{_OLD}/{name}") for name in [MARK, *names] if name in present - arrived]
    moves += [(f"{_NEW}/{name}", name) for name in [*names, MARK] if name in staged]
    (folder / _OLD).make()
    begun = 0
    try:
        for source, target in moves:
            begun += 1
            os.replace(folder.locate(source), folder.locate(target))
    except BaseException:
        for source, target in reversed(moves[:begun]):
            if not os.path.lexists(folder.locate(source)):
                os.replace(folder.locate(target), folder.locate(source))
        if not arrived and not folder.names(_OLD):
            folder.remove(_PLAN)  # The earlier result is back, whole.
        raise


def _swap_by_copying(folder: folders.RemoteFolder, names: list[str]) -> None:
    staged = set((folder / _NEW).sizes()) - {MARK}
    present = set(folder.names()).intersection(names)
    inner = {f"{name}/{path}" for name in present for path in (folder / name).sizes()}
    stale = (present - set(folder.names(_NEW))) | (inner - staged)
    stale.update(filter(folder.is_link, present))  # Or the copies would land behind it.
    folder.remove(MARK)
    folder.each(folder.remove, sorted(stale))
    folder.each(lambda path: folder.copy(f"{_NEW}/{path}", path), sorted(staged))
    folder.copy(f"{_NEW}/{MARK}", MARK)


def _swap_folder(folder: LocalFolder, staged: str, replaced: Set[str]) -> bool:
    """Make the subfolder `staged` the folder itself, if that holds only names in `replaced`.

    Returns False, with nothing changed, where it cannot be done.
    """
    path = os.path.realpath(folder.url)
    if sys.platform != "linux" or not set(folder.names()) <= replaced or _is_pinned(path):
        return False
    import fcntl

    source, sibling = folder.locate(staged), _sibling(path)
    # Locked like the folder that it replaces, so the next run waits until we have tidied up.
    descriptor = os.open(source, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        try:
            status = os.stat(path)
            os.chown(source, status.st_uid, status.st_gid)
            shutil.copystat(path, source)
            os.utime(source)
            os.rename(source, sibling)
        except OSError:
            return False
        if not _exchange(sibling, path):
            os.rename(sibling, source)
            return False
        with suppress(OSError):  # The result is out; the next run tries again.
            _remove_old(sibling, path, replaced)
        return True
    finally:
        os.close(descriptor)


def _remove_old(sibling: str, path: str, replaced: Set[str]) -> None:
    """Remove the folder that was swapped out, but save what somebody put there just before."""
    for name in os.listdir(sibling):
        if name not in replaced and not os.path.lexists(os.path.join(path, name)):
            os.rename(os.path.join(sibling, name), os.path.join(path, name))
    shutil.rmtree(sibling)


def _sibling(path: str) -> str:
    parent, name = os.path.split(path)
    return os.path.join(parent, f".{name}.eigencut-exchange")


def _is_pinned(path: str) -> bool:
    """Whether the folder is a mount point, or the working folder of any process."""
    for link in glob.glob("/proc/[0-9]*/cwd"):
        with suppress(OSError):
            if os.readlink(link) == path:
                return True
    return os.path.ismount(path)


def _exchange(first: str, second: str) -> bool:
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    arguments = (_AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second), _RENAME_EXCHANGE)
    return rename is not None and rename(*arguments) == 0
