"""Finished events on disk, one line each, so that an interrupted replay goes on where it stopped."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np

from hydrocordon.basics.version import __version__
from hydrocordon.formats.output import writing_to
from hydrocordon.model.replay import EventResult
from hydrocordon.replay.trial import ReplayTrial, Scene

FILE_NAME = "replay-journal.jsonl"
_METHOD = 4  # raise this when the same event may get another verdict, so that no old one is resumed
_KEY_LENGTH = 32  # hexadecimal digits, far too many for two events to share


class Journal:
    """The file of finished events.

    Each line carries a hash of all that decides its result, so a line from another run is never used.
    """

    def __init__(self, folder: Path, scene: Scene) -> None:
        self._path = folder / FILE_NAME
        content = [__version__, _METHOD, vars(scene.setup), scene.node_ids, scene.link_ids]
        self._scene_hash = hashlib.sha256(msgspec.json.encode(content, enc_hook=np.ndarray.tolist)).digest()

    def key(self, trial: ReplayTrial) -> str:
        """The hash under which this trial's result is kept."""
        content = msgspec.json.encode(vars(trial), enc_hook=np.ndarray.tolist)
        return hashlib.sha256(self._scene_hash + content).hexdigest()[:_KEY_LENGTH]

    def read(self) -> Iterator[tuple[str, EventResult]]:
        """Each result in the file, with its key. The file is made if it is not there yet."""
        decoder = msgspec.json.Decoder(tuple[str, EventResult])
        with writing_to(self._path.parent), self._path.open("a+b") as file:
            file.seek(0)
            for line in file:
                with suppress(msgspec.DecodeError, UnicodeError):  # a line cut short is an event to run again
                    yield decoder.decode(line)

    def add(self, trial: ReplayTrial, result: EventResult) -> None:
        """Keep a result. It begins a new line, in case the last one was cut short."""
        with writing_to(self._path.parent), self._path.open("ab") as file:
            file.write(b"\n" + msgspec.json.encode((self.key(trial), result)))
