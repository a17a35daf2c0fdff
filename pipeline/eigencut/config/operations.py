from eigencut.config.types import as_timedelta  # noqa: F401
