"""Writing files so that a reader sees the old one or the whole new one, never a part."""

import os
import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from hydrocordon.basics.errors import InputError
from hydrocordon.formats.text import PathLike


@contextmanager
def writing_to(folder: PathLike) -> Iterator[Path]:
    """Make the folder, and turn a failure to write there into a message."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        yield Path(folder)
    except OSError as error:
        raise InputError(
            f"{error.filename2 or error.filename or folder}: cannot be written: {error.strerror}. "
            "Close any program that has it open, or choose another folder."
        ) from None


def check_writable(folder: PathLike) -> None:
    """Without making anything, so that a run that is interrupted leaves no trace."""
    nearest = next(
        place for place in (Path(folder).absolute(), *Path(folder).absolute().parents) if os.path.lexists(place)
    )
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{folder}: cannot be written: {nearest} is a file, or read-only. Choose another folder.")


def write_files(folder: PathLike, files: Mapping[str, str], inputs: Iterable[PathLike] = ()) -> list[Path]:
    """Write all the files beside their places, then move them in. `inputs` are never replaced."""
    staged: dict[Path, Path] = {}
    with writing_to(folder) as place:
        protected = [Path(path) for path in inputs if Path(path).exists()]
        for name in files:
            if (place / name).exists() and any(map((place / name).samefile, protected)):
                raise InputError(f"{place / name} is an input and would be replaced. Choose another folder.")
        try:
            for name, content in files.items():
                draft = staged[place / name] = place / f".{name}.{secrets.token_hex(6)}.tmp"
                with draft.open("xb") as file:
                    file.write(content.encode("utf-8", "replace"))
                    file.flush()
                    os.fsync(file.fileno())
            for target, draft in staged.items():
                draft.replace(target)
        finally:
            for draft in staged.values():
                with suppress(OSError):
                    draft.unlink()
    return list(staged)
