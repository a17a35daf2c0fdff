"""`eigencut.run`."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

from eigencut.commands.cluster import run_config
from eigencut.config.load import build_config, load_config
from eigencut.redaction import without_secrets
from eigencut.results.loading import load
from eigencut.results.result import Result


def run(config: str | os.PathLike[str] | Mapping[str, Any]) -> Result:
    """Run a job as `eigencut run` does, and return its result, which is also in its output folder.

    `config` is the path of a YAML config, or its keys as nested dicts. The paths of those start at
    the working folder.
    """
    if isinstance(config, Mapping):
        settings = build_config(dict(config))
    else:
        settings = load_config(os.fspath(config))
    for warning in run_config(settings)["warnings"]:
        warnings.warn(without_secrets(warning), UserWarning, stacklevel=2)
    return load(settings.output)
