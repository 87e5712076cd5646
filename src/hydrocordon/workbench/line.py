"""A child process's end of its line to the server."""

import json
import os
import threading
import time
from collections.abc import Iterator
from typing import Any

_PROGRESS_EVERY = 0.2  # seconds


class Line:
    """Takes standard input and output for itself, so that nothing that a library prints can get into a message."""

    def __init__(self) -> None:
        self._incoming = os.fdopen(os.dup(0), "rb")
        self._outgoing = os.fdopen(os.dup(1), "wb", buffering=0)
        nowhere = os.open(os.devnull, os.O_RDWR)
        os.dup2(nowhere, 0)
        os.dup2(nowhere, 1)
        self._sending = threading.Lock()
        self._last_told = ("", 0.0)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """The server's messages, until it hangs up."""
        return map(json.loads, self._incoming)

    def send(self, **message: Any) -> None:
        """The work goes on if the server has gone, since it may have a result to save."""
        data = memoryview(json.dumps(message, allow_nan=False).encode() + b"\n")
        with self._sending:
            try:
                while data:
                    data = data[self._outgoing.write(data) :]
            except OSError:
                return

    def tell(self, stage: str, done: float, total: float) -> None:
        """A listener for progress."""
        now = time.monotonic()
        last_stage, last_time = self._last_told
        if stage != last_stage or now > last_time + _PROGRESS_EVERY:
            self._last_told = (stage, now)
            self.send(progress={"stage": stage, "done": float(done), "total": float(total) if total < 1e18 else 0.0})
