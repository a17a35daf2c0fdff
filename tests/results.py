"""Graphs to hand to the command line, and what it leaves in the folder `out`."""

from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import scipy.sparse as sp


def saved(W, name="graph.npz"):
    sp.save_npz(name, sp.csr_array(W))
    return name


def labels():
    return pq.read_table("out/labels.parquet")["cluster"].to_numpy()


def cached(summary):
    return {name for name, stage in summary["stages"].items() if stage["cached"]}


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def cliques(*sizes):
    return sp.block_diag([1 - np.eye(size) for size in sizes], "csr")
