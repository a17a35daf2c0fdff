"""Chromium, driven through the W3C WebDriver protocol. It opens local files, and has no network."""

import re
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest

FLAGS = [
    "--headless=new",
    "--no-sandbox",  # which needs rights that containers lack
    "--disable-dev-shm-usage",
    "--disable-gpu",
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


class Browser:
    def __init__(self, client):
        self._client = client
        wanted = {"goog:chromeOptions": {"args": FLAGS}, "goog:loggingPrefs": {"browser": "ALL"}}
        started = client.post("session", json={"capabilities": {"alwaysMatch": wanted}}).json()
        assert "sessionId" in started["value"], started
        self.session = f"session/{started['value']['sessionId']}"

    def _post(self, command, **fields):
        answer = self._client.post(f"{self.session}/{command}", json=fields)
        assert answer.is_success, answer.text
        return answer.json()["value"]

    def _element(self, selector):
        (found,) = self._post("element", using="css selector", value=selector).values()
        return f"element/{found}"

    def open(self, path, width=1200, scripts=True):
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        settings = {
            "DeviceMetricsOverride": size,
            "ScriptExecutionDisabled": {"value": not scripts},
        }
        for name, value in settings.items():
            self._post("goog/cdp/execute", cmd=f"Emulation.set{name}", params=value)
        self._post("url", url=Path(path).absolute().as_uri())

    def evaluate(self, expression):
        return self._post("execute/sync", script=f"return {expression}", args=[])

    def each(self, selector, expression="e.textContent"):
        """`expression` of each element `e`."""
        return self.evaluate(f"[...document.querySelectorAll({selector!r})].map(e => {expression})")

    def click(self, selector):
        self._post(f"{self._element(selector)}/click")

    def click_at(self, selector):
        """With the mouse, on whatever lies over the element's middle."""
        self.each(selector, "e.scrollIntoView({block: 'center'})")
        x, y, width, height = self.each(
            selector, "(r => [r.x, r.y, r.width, r.height])(e.getBoundingClientRect())"
        )[0]
        steps = [{"type": "pointerMove", "x": int(x + width / 2), "y": int(y + height / 2)}]
        steps += [{"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp")]
        self._post("actions", actions=[{"type": "pointer", "id": "mouse", "actions": steps}])

    def type(self, selector, text):
        self._post(f"{self._element(selector)}/clear")
        self._post(f"{self._element(selector)}/value", text=text)

    def messages(self):
        """What the console has shown since the last call, such as errors and refused scripts."""
        return self._post("se/log", type="browser")


@contextmanager
def chromium():
    if not (driver := shutil.which("chromedriver")):
        pytest.skip("install chromium and chromium-driver to test the report in a browser")
    with subprocess.Popen([driver, "--port=0"], stdout=subprocess.PIPE, text=True) as process:
        try:
            lines = (re.search(r"successfully on port (\d+)", line) for line in process.stdout)
            url = f"http://127.0.0.1:{next(filter(None, lines))[1]}"
            with httpx.Client(base_url=url, timeout=120, trust_env=False) as client:
                browser = Browser(client)
                try:
                    yield browser
                finally:
                    client.delete(browser.session)
        finally:
            process.terminate()
