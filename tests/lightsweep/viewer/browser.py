"""Headless Chromium, through the few WebDriver calls that these tests need."""

import base64
import http.client
import json
import re
import subprocess
import time
from contextlib import contextmanager

import cv2
import numpy as np

DEADLINE_S = 90
FLAGS = [
    "--headless",
    "--no-sandbox",  # Chromium will not start as root without it, and only our own page is opened
    "--disable-dev-shm-usage",
    "--enable-unsafe-swiftshader",  # WebGL with no graphics card
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def chromium():
    with subprocess.Popen(["chromedriver", "--port=0"], stdout=subprocess.PIPE, text=True) as driver:
        try:
            ports = (re.search(r"successfully on port (\d+)", line) for line in driver.stdout)
            browser = Browser(int(next(filter(None, ports))[1]))
            try:
                yield browser
            finally:
                browser.call("", method="DELETE")
        finally:
            driver.terminate()


class Browser:
    def __init__(self, port):
        self._port, self._path = port, "/session"
        wanted = {"goog:chromeOptions": {"args": FLAGS}, "goog:loggingPrefs": {"browser": "SEVERE"}}
        self._path += "/" + self.call("", {"capabilities": {"alwaysMatch": wanted}})["sessionId"]

    def call(self, path, body=None, method="POST"):
        connection = http.client.HTTPConnection("127.0.0.1", self._port, timeout=DEADLINE_S)
        connection.request(method, self._path + path, json.dumps(body or {}) if method == "POST" else None)
        reply = connection.getresponse()
        value = json.load(reply)["value"]
        connection.close()
        assert reply.status == 200, value
        return value

    def open(self, url, size=(1280, 720), phone=False):
        self.call("/url", {"url": "about:blank"})
        self.errors()
        screen = {"width": size[0], "height": size[1], "deviceScaleFactor": 1 + phone, "mobile": phone}
        self.call("/goog/cdp/execute", {"cmd": "Emulation.setDeviceMetricsOverride", "params": screen})
        self.call("/url", {"url": url})

    def run(self, script):
        return self.call("/execute/sync", {"script": script, "args": []})

    def text(self, selector):
        return self.run(f"return document.querySelector('{selector}').innerText")

    def errors(self):
        return [entry["message"] for entry in self.call("/se/log", {"type": "browser"})]

    def click(self, label):
        found = self.call("/element", {"using": "xpath", "value": f"//button[.='{label}']"})
        self.call(f"/element/{next(iter(found.values()))}/click")

    def gesture(self, *fingers, kind="mouse", press=True):
        """Each finger is a list of points in the window."""
        sources = []
        for number, points in enumerate(fingers):
            first, *rest = ({"type": "pointerMove", "x": round(x), "y": round(y)} for x, y in points)
            down, up = ({"type": name, "button": 0} for name in ("pointerDown", "pointerUp"))
            actions = [first, down, *rest, up] if press else [first, *rest]
            sources.append(
                {
                    "type": "pointer",
                    "id": f"{kind}{number}",
                    "parameters": {"pointerType": kind},
                    "actions": actions,
                }
            )
        self.call("/actions", {"actions": sources})

    def screenshot(self):
        data = np.frombuffer(base64.b64decode(self.call("/screenshot", method="GET")), np.uint8)
        return cv2.imdecode(data, cv2.IMREAD_COLOR_RGB)


def wait_for(condition):
    deadline = time.monotonic() + DEADLINE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, "the page never came to the expected state"
        time.sleep(0.05)
    return value
