"""Keeping the logins and signed queries of URLs out of all that is shown or stored.

Errors, remarks, the terminal, summaries, reports and Prefect's records all pass `without_secrets`.
Node ids and labels do not: they may be URLs too, and must come out as they went in.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

# `Path` makes one slash of two.
_SCHEME = r"(?P<start>(?P<scheme>\w{2,16})://?)"
# Users leave any character of a password unescaped, so all that cannot be a port starts one.
_PORT = r"""\d*(?:[/?:]|['".,;)\]]*(?:\s|$))"""
_LOGIN = re.compile(rf"{_SCHEME}(?:[^/\s:?\[]*:(?!{_PORT}).*?@(?:[^/\s?]*@)?|[^/\s?]*@)")
# In these, what stands before the @ is a container.
_AZURE = ("abfs", "abfss", "az", "wasb", "wasbs")
# Outside the web, a question mark that is followed by no parameter belongs to a glob.
_QUERY = re.compile(
    r"""(https?:/[^\s?]*|://[^\s?]*(?=\?[\w.-]+=))\?\S*[^\s'".,:;)\]]""", re.IGNORECASE
)


def without_secrets(value: Any) -> Any:
    """Text, or dicts, lists and tuples of it, without the login and the query of any URL."""
    if isinstance(value, dict):
        return {without_secrets(key): without_secrets(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(without_secrets, value))
    if isinstance(value, str) and ":/" in value:
        return _QUERY.sub(r"\1", _LOGIN.sub(_without_login, value))
    return value


def _without_login(found: re.Match[str]) -> str:
    is_container = found["scheme"] in _AZURE and found[0].count(":") == 1
    return found[0] if is_container else found["start"]


@contextmanager
def redacting_faults() -> Iterator[None]:
    """For the exceptions of libraries, whose tracebacks are printed or stored."""
    try:
        yield
    except Exception as fault:
        link: BaseException | None = fault
        while link:
            link.args = without_secrets(link.args)
            if isinstance(link, OSError) and link.filename:
                link.filename = without_secrets(link.filename)
            link = link.__cause__ or link.__context__
        raise


class RedactingStream:
    """For what libraries print, such as usage errors and logs."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        self._stream.write(without_secrets(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
