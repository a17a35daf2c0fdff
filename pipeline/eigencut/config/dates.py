from eigencut.config.types import days_from, fill_date, has_date, parse_date  # noqa: F401
