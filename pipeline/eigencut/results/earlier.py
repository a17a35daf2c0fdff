"""Where an earlier result keeps what a later run compares itself with."""

import os


def labels_file(path: str) -> str:
    """The file that a result folder or a labels file stands for."""
    if "://" not in path and os.path.isfile(path):
        return path
    is_file = "://" in path and path.endswith((".csv", ".parquet"))
    return path if is_file else f"{path.rstrip('/')}/labels.parquet"
