"""Fresh processes, their peak memory, and Markdown tables."""

import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple


class Finished(NamedTuple):
    seconds: float
    peak_bytes: int  # of the process itself, without its children
    output: str


def run_python(*arguments: object, limit: float = 3600) -> Finished | None:
    """Run this Python in a new process. None if it passes the time limit."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        start, peak = time.perf_counter(), [0]
        process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=out, stderr=err)
        threading.Thread(target=_watch, args=(process.pid, peak), daemon=True).start()
        timer = threading.Timer(limit, process.kill)
        timer.start()
        status, seconds = process.wait(), time.perf_counter() - start
        timer.cancel()
        if seconds >= limit:
            return None
        out.seek(0), err.seek(0)
        if status:
            raise subprocess.SubprocessError(err.read()[-2000:])
        return Finished(seconds, peak[0], out.read())


def peak_bytes(pid: int | str = "self") -> int:
    """Linux's high-water mark of resident memory."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next((int(line.split()[1]) * 1024 for line in lines if line.startswith("VmHWM")), 0)


def _watch(pid: int, peak: list[int]) -> None:
    try:
        while now := peak_bytes(pid):
            peak[0] = now
            time.sleep(0.05)
    except OSError:
        return


def data_folder() -> Path:
    if not os.environ.get("EIGENCUT_DATA"):
        sys.exit("Set EIGENCUT_DATA to the folder of public graphs.")
    return Path(os.environ["EIGENCUT_DATA"]).resolve()


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints each row as soon as it is known."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def run_parts(parts: dict[str, Callable[[Path], None]]) -> None:
    """Run those that the command line names, or all, each in an empty folder of its own."""
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
