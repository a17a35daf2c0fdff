"""The summary and details of a run, worked out with SciPy, and a reader for pages."""

from html.parser import HTMLParser

import numpy as np
import pyarrow as pa
import scipy.sparse as sp

from eigencut.results.report import report
from eigencut.results.result import Details


def render_report(summary, details):
    central = [list(map(str, row["central"])) for row in details["clusters"]]
    clusters = pa.Table.from_pylist([row | {"central": ""} for row in details["clusters"]])
    shown = Details(central, None, None, details["scatter"])
    return report.render_report(summary, clusters, details["links"], shown)


def describe(W, labels, eigenvalues, embedding, /, **overrides):
    """What a run that found `labels` on the graph `W` hands to the report."""
    n, k = len(labels), int(labels.max()) + 1
    X = sp.csr_array((np.ones(n), (np.arange(n), labels)))
    degrees, sizes = abs(W).sum(axis=1), np.bincount(labels)
    volume = X.T @ degrees
    cut = volume - (X.T @ abs(W) @ X).diagonal()
    negative = (X.T @ (abs(W) - W) @ X).diagonal() / 2
    terms = (cut + 2 * negative) / volume
    value, signed = float(terms.sum()), bool(W.min() < 0)
    summary = {
        "format_version": 1,
        "nodes": n,
        "edges": W.nnz // 2,
        "signed": signed,
        "k": k,
        "objective": "sncut" if signed else "ncut",
        "method": "spectral",
        "value": value,
        "modularity": None if signed else 0.5,
        "disconnected": [],
        "route": "plain",
        "reason": "This is the lowest cut found, as was asked.",
        "answers": {"plain": {"value": value, "modularity": 0.5, "largest_share": 0.4}},
        "choices": [],
        "lower_bound": float(eigenvalues[:k].sum()),
        "eigenvalues": eigenvalues[:k].tolist(),
        "residuals": [1e-7] * k,
        "next_eigenvalues": eigenvalues[k : k + 4].tolist(),
        "converged": True,
        "sizes": sizes.tolist(),
        "set_aside": 0,
        "components": 1,
        "regularization": 0,
        "plain": None,
        "warnings": [],
        "stages": {
            "ingest": {"seconds": 0.25, "cached": True},
            "eigensolve": {"seconds": 1.5, "cached": False},
        },
        "solver": {
            "method": "lanczos",
            "precision": "float64",
            "iterations": 6,
            "products": 120,
            "history": [
                {"products": 20 * i, "residual": 0.08**i, "target": 1e-6} for i in range(1, 7)
            ],
        },
        "rounding": {
            "method": "qr",
            "candidates": {"qr": 1.2 * value, "yu_shi": 1.3 * value},
            "value": 1.2 * value,
            "distance": 0.3,
            "angle": 21.0,
        },
        "refinement": {"cycles": 3, "values": [1.05 * value, value]},
        "k_choice": None,
        "truth": None,
        "alignment": None,
        "changes": None,
        "input": {
            "files": ["edges.csv"],
            "reading": {"format": "csv", "dialect": {"delimiter": "\t", "header": True}},
            "counts": {"rows": W.nnz, "self_loops": 3},
        },
        "config": {"input": {"path": "edges.csv"}, "k": k, "solver": {"tol": "auto"}},
        "versions": {"numpy": np.__version__},
    }
    links = sp.triu(X.T @ W @ X, 1).tocoo()
    details = {
        "clusters": [
            {
                "cluster": c,
                "size": int(sizes[c]),
                "volume": float(volume[c]),
                "cut": float(cut[c]),
                "negative_inside": float(negative[c]),
                "value": float(terms[c]),
                "central": np.flatnonzero(labels == c)[:5].tolist(),
            }
            for c in range(k)
        ],
        "links": pa.table({"source": links.row, "target": links.col, "weight": links.data}),
        "scatter": {
            "x": embedding[:5000, 0].tolist(),
            "y": embedding[:5000, 1].tolist(),
            "cluster": labels[:5000].tolist(),
            "axes": ["eigenvector 2", "eigenvector 3"],
        },
    }
    return summary | overrides, details


def three_cliques(link=1.0, **overrides):
    """Cliques of 6, 5 and 4 nodes in a chain, whose two links have the given weight."""
    labels = np.repeat([0, 1, 2], [6, 5, 4])
    W = (labels[:, None] == labels) - np.eye(15)
    W[[5, 6, 10, 11], [6, 5, 11, 10]] = link
    scale = abs(W).sum(axis=1) ** -0.5
    eigenvalues, vectors = np.linalg.eigh(np.eye(15) - scale[:, None] * W * scale)
    return describe(sp.csr_array(W), labels, eigenvalues, vectors[:, 1:3], **overrides)


class Page(HTMLParser):
    """The elements, visible text and table rows of an HTML page."""

    def __init__(self, html):
        super().__init__()
        self.elements, self.rows, self.text = [], [], ""
        self._in_cell = False
        self.feed(html)
        self.text = " ".join(self.text.split())
        self.rows = [[cell.strip() for cell in row] for row in self.rows]

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))
        if tag == "tr":
            self.rows.append([])
        if tag in ("td", "th"):
            self.rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        if self.lasttag != "style":
            self.text += data
        if self._in_cell:
            self.rows[-1][-1] += data

    def find(self, tag, style=None):
        return [
            attrs
            for name, attrs in self.elements
            if name == tag and (style is None or style in attrs.get("class", "").split())
        ]
