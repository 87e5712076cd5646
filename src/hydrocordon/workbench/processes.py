"""The server's side of its two other processes. Each takes and gives one JSON object a line."""

import json
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydrocordon.basics.errors import InputError

Message = dict[str, Any]
_LAST_WORDS = 12  # lines of a process that failed


class _Child:
    """A process that a Ctrl-C at the server does not reach, so that it can end in good order."""

    def __init__(self, module: str, *words: str) -> None:
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115  it lives as long as the process
        self._process = subprocess.Popen(
            # -P keeps files in the working folder from being imported.
            [sys.executable, "-P", "-X", "utf8", "-m", f"hydrocordon.workbench.{module}", *words],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self.pid = self._process.pid

    def send(self, message: Message) -> None:
        """A process that has ended is noticed by whoever reads from it."""
        assert self._process.stdin
        with suppress(OSError, ValueError):
            self._process.stdin.write(json.dumps(message).encode() + b"\n")
            self._process.stdin.flush()

    def messages(self) -> Iterator[Message]:
        assert self._process.stdout
        while (line := self._process.stdout.readline()).endswith(b"\n"):
            yield json.loads(line)

    def hang_up(self) -> None:
        assert self._process.stdin
        with suppress(OSError):
            self._process.stdin.close()

    def end(self) -> tuple[int, str]:
        """Wait for it, and give its exit status and all that it wrote to standard error."""
        status = self._process.wait()
        self.hang_up()
        assert self._process.stdout
        self._process.stdout.close()
        with self._errors:
            self._errors.seek(0)
            return status, self._errors.read().decode("utf-8", "replace")


def _crash(status: int, errors: str) -> list[str]:
    said = f"The work ended unexpectedly, with status {status}, perhaps inside EPANET. The study is saved."
    return [said, *errors.splitlines()[-_LAST_WORDS:]]


class Assistant:
    """Answers one question at a time, and keeps the model loaded between them. After a crash it starts afresh."""

    def __init__(self) -> None:
        self.progress: Message | None = None
        self._child: _Child | None = None
        self._turn = threading.Lock()

    def ask(self, question: str, **terms: Any) -> Any:
        """Call the method of this name in assistant.py. Its InputError is raised here."""
        with self._turn:
            child = self._child = self._child or _Child("assistant")
            child.send({"question": question, "terms": terms})
            try:
                for message in child.messages():
                    if "faults" in message:
                        raise InputError(*message["faults"])
                    if "answer" in message:
                        return message["answer"]
                    self.progress = message.get("progress")
            finally:
                self.progress = None
            self._child = None
            raise InputError(*_crash(*child.end()))

    def close(self) -> None:
        """It ends when nobody is left to ask."""
        if self._child:
            self._child.hang_up()


class Run:
    """One long command. Its attributes always tell how far it is."""

    def __init__(self, title: str, folder: Path, *words: str) -> None:
        self.title = title
        self.folder = folder
        self.progress: Message = {"stage": "Starting", "done": 0, "total": 0}
        self.best: Message | None = None  # the devices of the best design so far
        self.is_stopping = False
        self.messages: list[str] = []  # as the command line would print them
        self.failed = False
        self._child = _Child("runner", *words)
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    @property
    def is_running(self) -> bool:
        """Whether it has yet to end."""
        return self._watcher.is_alive()

    def stop(self) -> None:
        """As Ctrl-C does: a search ends, and its best design is checked and saved."""
        self.is_stopping = True
        self._child.send({"stop": True})

    def finish(self) -> None:
        """Stop it, and wait until it has saved what it has."""
        if self.is_running and not self.is_stopping:
            self.stop()
        self._watcher.join()

    def _watch(self) -> None:
        for message in self._child.messages():
            self.progress = message.get("progress", self.progress)
            self.best = message.get("best", self.best)
        status, errors = self._child.end()
        is_orderly = status in (0, 1, 2, 130) and "Traceback" not in errors
        self.messages = errors.splitlines() if is_orderly else _crash(status, errors)
        self.failed = status == 2 or not is_orderly
