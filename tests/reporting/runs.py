"""A reader for pages, and the figures that sweeps compare."""

from html.parser import HTMLParser


def three_cliques(**overrides):
    """What a comparison reads of a run: a part of its summary, and no details."""
    summary = {
        "nodes": 15,
        "edges": 33,
        "signed": False,
        "k": 3,
        "objective": "ncut",
        "method": "spectral",
        "route": "plain",
        "chosen_by": "value",
        "value": 0.2,
        "lower_bound": 0.15,
        "modularity": 0.5,
        "sizes": [6, 5, 4],
        "set_aside": 0,
        "disconnected": [],
        "truth": None,
        "warnings": [],
        "stages": {"eigensolve": {"seconds": 1.75, "cached": False}},
        "input": {"files": ["edges.csv"]},
        "config": {"input": {"path": "edges.csv"}, "k": 3},
    }
    return summary | overrides, None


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
        if self.lasttag not in ("style", "script"):
            self.text += data
        if self._in_cell:
            self.rows[-1][-1] += data

    def find(self, tag, style=None):
        return [
            attrs
            for name, attrs in self.elements
            if name == tag and (style is None or style in attrs.get("class", "").split())
        ]
