"""Which files hold the days of a job."""

from eigencut.config.dates import fill_date, has_date, parse_date
from eigencut.config.input import Input
from eigencut.config.model import GraphConfig
from eigencut.errors import InputError
from eigencut.readers.files import InputFile, find_files


def input_files(config: GraphConfig) -> list[InputFile]:
    return find_files(input_on_date(config).path)


def input_on_date(config: GraphConfig) -> Input:
    path = config.input.path
    if not has_date(path):
        return config.input
    if config.date is None:
        raise InputError(
            "input.path has {date}, and no date is given. Add --set date=2026-03-01, or use "
            "`eigencut run` with --date."
        )
    day = parse_date(config.date)
    filled = fill_date(path, day) if isinstance(path, str) else [fill_date(p, day) for p in path]
    return config.input.model_copy(update={"path": filled})
