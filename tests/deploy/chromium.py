"""Chromium with no window and no network but loopback."""

import base64
import itertools
import json
import os
import shutil
import signal
import subprocess
from contextlib import contextmanager, suppress

import pytest

from .clusters import eventually

# Chromium speaks its DevTools protocol on descriptors 3 and 4.
_ON_PIPES = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]


def command(profile):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("chromium is not on PATH")
    return [
        chromium,
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update", "--no-proxy-server"),
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        f"--user-data-dir={profile}",
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
    ]


@contextmanager
def tab(profile):
    """For a page that changes while a test acts on what it shows."""
    words = [*_ON_PIPES, *command(profile), "--remote-debugging-pipe"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, process_group=0) as process:
        try:
            yield Tab(process)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


class Tab:
    def __init__(self, process):
        self._process, self._ids, self._unread, self._session = process, itertools.count(1), b"", {}
        self.console, self.requests, self.loads = [], [], 0
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        message = {"id": next(self._ids), "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        self._process.stdin.flush()
        while (answer := self._receive()).get("id") != message["id"]:
            match answer.get("method"):
                case "Log.entryAdded" | "Runtime.consoleAPICalled" | "Runtime.exceptionThrown":
                    self.console.append(answer["params"])
                case "Network.requestWillBeSent":
                    self.requests.append(answer["params"]["request"])
                case "Page.frameNavigated":
                    self.loads += 1
        assert "error" not in answer, answer
        return answer["result"]

    def open(self, url, width=1280):
        self.resize(width)
        self.call("Page.navigate", url=url)
        eventually(lambda: self.run("document.readyState == 'complete' && location.protocol == 'http:'"))

    def resize(self, width, height=800):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)

    def run(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def text(self, selector):
        found = self.run(f"document.querySelector({json.dumps(selector)})?.innerText ?? ''")
        return " ".join(found.split())

    def wait_for(self, selector, words):
        try:
            eventually(lambda: words in self.text(selector))
        except AssertionError:
            raise AssertionError(f"{selector} never said {words!r}: {self.text('main')}") from None

    def screenshot(self, path):
        """Of the whole page."""
        width, height = self.run("[innerWidth, document.documentElement.offsetHeight]")
        self.resize(width, height)
        path.write_bytes(base64.b64decode(self.call("Page.captureScreenshot")["data"]))

    def _receive(self):
        while b"\0" not in self._unread:
            data = self._process.stdout.read1(1 << 20)
            assert data, "Chromium has ended"
            self._unread += data
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)
