"""Whether a Prefect API is configured, found without the seconds that importing Prefect takes."""

import os
import tomllib
from pathlib import Path

from eigencut.errors import InputError

_URL = "PREFECT_API_URL"


def has_api() -> bool:
    """The environment decides, even with an empty value; otherwise the active profile does."""
    if _URL in os.environ:
        return bool(os.environ[_URL])
    home = os.environ.get("PREFECT_HOME") or "~/.prefect"
    path = os.path.expanduser(os.environ.get("PREFECT_PROFILES_PATH") or f"{home}/profiles.toml")
    if not os.path.isfile(path):
        return False
    try:
        profiles = tomllib.loads(Path(path).read_text("utf-8"))
        active = os.environ.get("PREFECT_PROFILE") or profiles.get("active")
        return bool(profiles.get("profiles", {}).get(active, {}).get(_URL))
    except (OSError, ValueError, AttributeError, TypeError) as error:
        raise InputError(
            f"{path}: cannot read the Prefect profiles: {error}. Mend the file, or set {_URL} to "
            "an empty value to run without Prefect."
        ) from None
