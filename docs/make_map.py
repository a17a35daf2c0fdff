"""Writes docs/map.svg, the map from the report on Les Misérables: python docs/make_map.py"""

import re
import tempfile
from pathlib import Path

import eigencut

DOCS = Path(__file__).parent

with tempfile.TemporaryDirectory() as folder:
    graph = {"path": DOCS.parent / "configs/graphs/les-miserables.csv"}
    eigencut.run({"input": graph, "output": f"{folder}/result", "store": f"{folder}/store"})
    page = Path(folder, "result/report.html").read_text("utf-8")
(picture,) = re.findall('<svg class="map".*?</svg>', page, re.DOTALL)
(DOCS / "map.svg").write_text(f"{picture}\n", "utf-8")
