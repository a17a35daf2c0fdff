"""Prefect flows and deployments.

Importing this package does not import Prefect, which takes seconds. It tells whether an API is set.
"""

import os
import re
import tomllib
from contextlib import suppress
from pathlib import Path

from eigencut.errors import InputError

# Prefect reads both as it is imported, and without them sends usage data.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")

_URL = "PREFECT_API_URL"
# The files of the working folder that Prefect reads, and the sign that one has settings for it.
_PROJECT_FILES = {
    ".env": rb"(?i)PREFECT_(API_URL|PROFILES_PATH)",
    "prefect.toml": rb"",
    "pyproject.toml": rb"(?m)^\s*(\[\s*)?(tool\.prefect|prefect\.)",
}


def has_api() -> bool:
    """The environment decides, even with an empty value; then a project's files; then a profile."""
    if _URL in os.environ:
        return bool(os.environ[_URL])
    if files := [name for name, sign in _PROJECT_FILES.items() if _mentions(name, sign)]:
        return _prefect_has_api(files)
    return _profile_has_api()


def _mentions(name: str, sign: bytes) -> bool:
    with suppress(OSError):
        return os.path.isfile(name) and bool(re.search(sign, Path(name).read_bytes()))
    return False


def _prefect_has_api(files: list[str]) -> bool:
    """A project that sets Prefect up can spare the import, and gets Prefect's own rules."""
    try:
        from prefect.settings import Settings

        return bool(Settings().api.url)
    except (OSError, ValueError, AttributeError, TypeError) as error:
        raise _unreadable(" or ".join(files), "settings", error) from None


def _profile_has_api() -> bool:
    home = os.environ.get("PREFECT_HOME") or "~/.prefect"
    path = os.path.expanduser(os.environ.get("PREFECT_PROFILES_PATH") or f"{home}/profiles.toml")
    if not os.path.isfile(path):
        return False
    try:
        profiles = tomllib.loads(Path(path).read_text("utf-8"))
        active = os.environ.get("PREFECT_PROFILE") or profiles.get("active")
        return bool(profiles.get("profiles", {}).get(active, {}).get(_URL))
    except (OSError, ValueError, AttributeError, TypeError) as error:
        raise _unreadable(path, "profiles", error) from None


def _unreadable(path: str, what: str, error: Exception) -> InputError:
    return InputError(
        f"{path}: cannot read the Prefect {what}: {error}. Mend the file, or set {_URL} to an "
        "empty value to run without Prefect."
    )
