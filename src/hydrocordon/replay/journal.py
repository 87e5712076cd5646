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
from hydrocordon.replay.judging import Scene, Trial

FILE_NAME = "replay-journal.jsonl"
_METHOD = 4  # raise this when the same event may get another verdict, so that no old one is resumed


class Journal:
    """Each line carries a hash of all that decides its result, so a line from another run is never used."""

    def __init__(self, folder: Path, scene: Scene) -> None:
        self._path = folder / FILE_NAME
        content = [__version__, _METHOD, vars(scene.rig), scene.node_ids, scene.link_ids]
        self._scene = hashlib.sha256(msgspec.json.encode(content, enc_hook=np.ndarray.tolist)).digest()

    def key(self, trial: Trial) -> str:
        content = msgspec.json.encode(vars(trial), enc_hook=np.ndarray.tolist)
        return hashlib.sha256(self._scene + content).hexdigest()[:32]

    def read(self) -> Iterator[tuple[str, EventResult]]:
        decoder = msgspec.json.Decoder(tuple[str, EventResult])
        with writing_to(self._path.parent), self._path.open("a+b") as file:
            file.seek(0)
            for line in file:
                with suppress(msgspec.DecodeError, UnicodeError):  # a line cut short is an event to run again
                    yield decoder.decode(line)

    def add(self, trial: Trial, result: EventResult) -> None:
        with writing_to(self._path.parent), self._path.open("ab") as file:
            file.write(b"\n" + msgspec.json.encode((self.key(trial), result)))
