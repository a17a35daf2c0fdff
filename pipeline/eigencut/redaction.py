"""Keeping the logins and signed queries of URLs out of all that is shown or stored.

In finished text nobody can tell where a URL ends. So each URL is parsed where it comes in whole,
as a config value or an argument, and `remember_secrets` notes its login and query. Errors,
warnings, the terminal, summaries, reports and Prefect's records then pass `without_secrets`.
Node ids and labels do not: they may be URLs too, and must come out as they went in.
"""

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple, TextIO

# `Path` makes one slash of two.
_START = re.compile(r"(\w{2,16})://?")
# Before the next URL of a chain or a list.
_NEXT_URL = re.compile(r"""((?:::|['"]?, ?['"]?)(?=\w{2,16}://))""")
_URL_IN_TEXT = re.compile(r"""\w{2,16}:/\S*[^\s'".,:;)\]]""")
# In these, a name before the @ is a container or a bucket.
_CONTAINER_SCHEMES = ("abfs", "abfss", "az", "wasb", "wasbs", "oci", "ocilake")
_PARAMETERS = re.compile(r"\?[\w.%$-]+=")
_ADDRESS = r"(?:\d+(?:\.\d+){3}|\[[\w:.%]+\]|localhost)"
_HOST_AND_PORT = re.compile(r"(?:\[.*\]|[^:]*)(?::\d*)?")
# No password looks like this, so what follows is the path.
_SURE_AUTHORITY = re.compile(rf"(?:.*@)?{_ADDRESS}(?::\d*)?|.*:.*@[^:@]+:\d+")
# A version such as @1.2 or the end of a file name such as @2x.csv is no host.
_AT_HOST = re.compile(rf"@(?:{_ADDRESS}|[\w.-]*[A-Za-z][\w.-]*(?=[:/])|[A-Za-z][\w-]*$)")

_logins: set[str] = set()  # as "/login@"
_queries: set[str] = set()  # as "?query"


class Url(NamedTuple):
    start: str  # up to the slashes of the scheme
    login: str  # with its @
    place: str  # the host and the path
    query: str  # with its ?

    @classmethod
    def parse(cls, text: str) -> "Url":
        if not (start := _START.search(text)):
            return cls("", "", text, "")
        scheme, rest = start[1].lower(), text[start.end() :]
        login = rest[: _login_length(rest)]
        if scheme in _CONTAINER_SCHEMES and ":" not in login:
            login = ""
        rest = rest[len(login) :]
        # Outside the web, a question mark that is followed by no parameter belongs to a glob.
        mark = re.search(r"\?" if scheme in ("http", "https") else _PARAMETERS, rest)
        end = mark.start() if mark else len(rest)
        return cls(text[: start.end()], login, rest[:end], rest[end:])


def _login_length(rest: str) -> int:
    """Users leave any character of a password unescaped. In doubt, the login is the longer one."""
    authority = re.split("[/?#]", rest, maxsplit=1)[0]
    standard = authority.rfind("@") + 1
    if ":" not in authority or _SURE_AUTHORITY.fullmatch(authority):
        return standard
    path = _PARAMETERS.split(rest, maxsplit=1)[0]
    longest = max((at.start() + 1 for at in _AT_HOST.finditer(path)), default=0)
    if longest > standard or _HOST_AND_PORT.fullmatch(authority[standard:]):
        return max(longest, standard)
    return rest.rfind("@") + 1


def remember_secrets(value: Any) -> None:
    """Of every text in nested dicts and lists. A text that has a URL must end with it."""
    if isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, list | tuple):
        for item in value:
            remember_secrets(item)
    elif isinstance(value, str | os.PathLike) and ":/" in str(value):
        for url in map(Url.parse, _NEXT_URL.split(str(value))):
            _logins.update(_spellings(f"/{url.login}") if url.login else ())
            _queries.update(_spellings(url.query) if url.query[1:] else ())


def _spellings(text: str) -> set[str]:
    """As it is, quoted by Python or JSON, and within a `Path`."""
    return {text, repr(text)[1:-1], json.dumps(text)[1:-1], re.sub("/+", "/", text)}


def without_secrets(value: Any) -> Any:
    """Text, or dicts, lists and tuples of it, without the login and the query of any URL."""
    if isinstance(value, dict):
        return {without_secrets(key): without_secrets(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)([each if type(each) is int else without_secrets(each) for each in value])
    if not isinstance(value, str) or ":/" not in value:
        return value
    for login in _found(_logins, value):
        value = value.replace(login, "/")
    for query in _found(_queries, value):
        value = re.sub(rf"{re.escape(query)}(?![\w&%=])", "", value)
    # Libraries also quote URLs that no user gave, such as the signed target of a redirect.
    return _URL_IN_TEXT.sub(_public, value)


def _found(secrets: set[str], text: str) -> list[str]:
    """The longest first, as one may be part of another. Other threads may add to the set."""
    return sorted((each for each in list(secrets) if each in text), key=len, reverse=True)


def _public(found: re.Match[str]) -> str:
    return "".join(url.start + url.place for url in map(Url.parse, _NEXT_URL.split(found[0])))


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
