from eigencut.job.job import Stage  # noqa: F401
