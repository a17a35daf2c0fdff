"""Writes docs/report.png, the top of the report on Les Misérables. It needs Chromium.

python docs/make_screenshot.py
"""

import subprocess
import tempfile
from pathlib import Path

from PIL import Image

import eigencut

DOCS = Path(__file__).resolve().parent
CHROMIUM = [
    "chromium",
    "--headless",
    "--no-sandbox",  # which needs rights that containers lack
    "--disable-background-networking",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--hide-scrollbars",
    "--window-size=1100,1205",
    "--force-device-scale-factor=1.25",
    "--virtual-time-budget=3000",  # for the page's script to draw the nodes
]

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    graph = {"path": DOCS.parent / "configs/graphs/les-miserables.csv"}
    eigencut.run({"input": graph, "output": folder / "result", "store": folder / "store"})
    page, shot = folder / "result/report.html", folder / "shot.png"
    files = [f"--user-data-dir={folder / 'profile'}", f"--screenshot={shot}", page.as_uri()]
    subprocess.run([*CHROMIUM, *files], check=True, capture_output=True)
    with Image.open(shot) as picture:
        picture.save(DOCS / "report.png", optimize=True)
