"""A headless Chromium, driven over its DevTools pipe, which needs no port and no further package."""

import base64
import json
import os
import shutil
import subprocess
import time
from contextlib import contextmanager

PAPER = {"A4": (210 / 25.4, 297 / 25.4), "Letter": (8.5, 11)}  # in inches

_NAMES = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe"
)
# Chromium takes its commands on descriptor 3, and answers on 4.
_WITH_PIPES = 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null'


def find_browser():
    return next(filter(None, map(shutil.which, _NAMES)), None) if os.name == "posix" else None


class Tab:
    def __init__(self, process):
        self.process, self.unread, self.count, self.session = process, b"", 0, {}
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **target)

    def _answer(self):
        """To the last command. Events come down the same pipe, and are passed over."""
        while True:
            while b"\0" not in self.unread:
                chunk = self.process.stdout.read1(1 << 20)
                assert chunk, "the browser has ended"
                self.unread += chunk
            text, _, self.unread = self.unread.partition(b"\0")
            if (message := json.loads(text)).get("id") == self.count:
                return message

    def call(self, method, **params):
        self.count += 1
        message = {"id": self.count, "method": method, "params": params} | self.session
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        self.process.stdin.flush()
        answer = self._answer()
        assert "result" in answer, answer
        return answer["result"]

    def open(self, path):
        self.call("Page.navigate", url=path.as_uri())
        loaded = f"location.href == {json.dumps(path.as_uri())} && document.readyState == 'complete'"
        while not self.evaluate(loaded):
            time.sleep(0.02)

    def evaluate(self, script):
        answer = self.call("Runtime.evaluate", expression=script, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def lay_out(self, width, media="screen"):
        """At this many CSS pixels."""
        self.call("Emulation.setScrollbarsHidden", hidden=True)
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=800, deviceScaleFactor=1, mobile=False)
        self.call("Emulation.setEmulatedMedia", media=media)

    def pdf(self, paper):
        self.call("Emulation.setEmulatedMedia", media="")
        width, height = PAPER[paper]
        return base64.b64decode(self.call("Page.printToPDF", paperWidth=width, paperHeight=height)["data"])


@contextmanager
def new_tab(profile):
    flags = [*_FLAGS.split(), f"--user-data-dir={profile}"]
    if os.geteuid() == 0:
        flags.append("--no-sandbox")  # as root, Chromium does not start without it
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    # Leaving the block closes the pipe, and the browser then ends.
    with subprocess.Popen(["sh", "-c", _WITH_PIPES, "sh", find_browser(), *flags], **pipes) as process:
        yield Tab(process)
