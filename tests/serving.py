"""A workbench of the tests' own, and requests to it."""

import json
import threading
import time
from contextlib import contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

from hydrocordon.workbench.server import Workbench


class Client:
    def __init__(self, workbench):
        self.bench = workbench.bench
        self.address = workbench.address
        self.url = urlsplit(workbench.address)

    def send(self, method, path, body=None, headers=None):
        """A path without a leading slash gets the key."""
        connection = HTTPConnection(self.url.hostname, self.url.port, timeout=300)
        connection.request(method, path if path.startswith("/") else self.url.path + path, body, headers or {})
        response = connection.getresponse()
        content = response.read()
        connection.close()
        return response.status, content

    def do(self, action, expected=200, **terms):
        status, content = self.send("POST", f"do/{action}", json.dumps(terms))
        assert status == expected, content
        return json.loads(content)

    def set(self, **options):
        for name, text in options.items():
            self.do("option", name=name, text=text)

    def run_until(self, is_reached=lambda run: not run["isRunning"]):
        while True:
            run = json.loads(self.send("GET", "progress")[1])["run"]
            if is_reached(run) or not run["isRunning"]:
                return run
            time.sleep(0.05)


@contextmanager
def serving(path):
    workbench = Workbench(path)
    thread = threading.Thread(target=workbench.run)
    thread.start()
    try:
        yield Client(workbench)
    finally:
        workbench.stop()
        thread.join()
