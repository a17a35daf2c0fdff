"""Deciding once, from a sample, how the input will be read.

Each format's reader is imported when it is needed, which keeps start-up short.
"""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.edges import Reading
from eigencut.readers.files import InputFile, without_empty_parts
from eigencut.readers.formats import FORMATS, POINT_FORMATS, common_format
from eigencut.readers.hints import IF_POINTS, distinct_warnings
from eigencut.readers.lakes import folder_keys, unfinished_warnings
from eigencut.readers.names import is_weight

PART_BYTES = 64 * 2**20


def plan_reading(
    files: Sequence[InputFile], settings: Input, part_bytes: int = PART_BYTES
) -> Reading:
    """Parts of about `part_bytes` of input each, which tasks can read side by side."""
    files = without_empty_parts(files)
    kind = common_format(files, settings)
    if len(files) > 1 and not FORMATS[kind].in_parts:
        raise InputError(
            f"{files[1].place} ({kind}) cannot be joined to {files[0].name}: only edge lists come "
            "in parts. Narrow input.path to one graph"
        )
    module, _, name = FORMATS[kind].planner.partition(":")
    planner = getattr(import_module(f"eigencut.readers.{module}"), name)
    try:
        reading = planner(files, settings, part_bytes)
    except InputError as error:
        if kind in POINT_FORMATS or IF_POINTS not in str(error):
            raise
        remedy = "If its rows are points, save them as CSV or .npy, which --points clusters"
        raise InputError(str(error).replace(IF_POINTS, remedy)) from None
    if settings.weight is None:
        _check_no_lost_weights(files, reading)
    warnings = [*unfinished_warnings(settings.path, files), *reading.warnings]
    return replace(reading, warnings=distinct_warnings(warnings))


def _check_no_lost_weights(files: Sequence[InputFile], reading: Reading) -> None:
    """Only tables take columns from the names of their folders."""
    for key, values in folder_keys(files).items():
        if is_weight(key) and len(set(values)) > 1 and not reading.weighted:
            raise InputError(
                f"input.path: the parts keep {key!r} in their folders' names, which are not "
                "read. Save it as a column, or set input.weight (none ignores weights)"
            )
