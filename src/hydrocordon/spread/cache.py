"""Compiled code on disk, used only if it is whole and was made from the present source.

numba's own cache looks only at the file that holds a function, so after an upgrade it could run old code of a callee.
"""

import functools
import hashlib
import inspect
import os
import pickle
import secrets
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize

from hydrocordon.basics.progress import COMPILING, tell

_PACKAGE = __name__.partition(".")[0]
_SUM = hashlib.sha256().digest_size


class CheckedCache(caching.FunctionCache):  # type: ignore[misc]
    """A cache that is stale, damaged or read-only means compiling again."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _Files(Path(self._cache_path), self._impl.filename_base, function.__module__)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):  # whatever unpickling and LLVM raise
            if (found := super().load_overload(sig, target_context)) is not None:
                return found
        tell(COMPILING)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


class _Files:
    """One file for each signature of a function. It begins with a sum of the source and of its own content."""

    def __init__(self, folder: Path, name: str, module: str) -> None:
        self._folder, self._name, self._module = folder, name, module

    def _path(self, key: object) -> Path:
        return self._folder / f"{self._name}.{hashlib.sha256(repr(key).encode()).hexdigest()[:12]}.nbc"

    def _sum(self, content: bytes) -> bytes:
        return hashlib.sha256(_source_of(self._module) + content).digest()

    def load(self, key: object) -> Any:
        saved = self._path(key).read_bytes()
        return pickle.loads(saved[_SUM:]) if saved[:_SUM] == self._sum(saved[_SUM:]) else None

    def save(self, key: object, data: object) -> None:
        content, draft = serialize.dumps(data), self._folder / f"{secrets.token_hex(6)}.tmp"
        try:
            draft.write_bytes(self._sum(content) + content)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)


@functools.cache
def _source_of(module: str) -> bytes:
    """A sum of all that a module's functions can compile: its own text, and that of all that it imports of ours."""
    reached, waiting = {module}, [module]
    while waiting:
        new = _read(waiting.pop())[1] - reached
        reached |= new
        waiting += new
    versions = f"{numba.__version__} {llvmlite.__version__} {np.__version__} {os.environ.get('NUMBA_OPT')}"
    return hashlib.sha256(versions.encode() + b"".join(_read(name)[0] for name in sorted(reached))).digest()


@functools.cache
def _read(name: str) -> tuple[bytes, frozenset[str]]:
    """A sum of one module's text and constants, and the modules of ours from which it has anything else."""
    module = sys.modules[name]
    constants, imported = [], set()
    for key, value in sorted(vars(module).items()):
        if isinstance(value, int | float | tuple):  # numba writes these into the code, wherever they come from
            constants.append((key, value))
        home = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
        if isinstance(home, str) and home.startswith(f"{_PACKAGE}."):
            imported.add(home)
    text = Path(inspect.getfile(module)).read_bytes()
    return hashlib.sha256(text + repr(constants).encode()).digest(), frozenset(imported)
