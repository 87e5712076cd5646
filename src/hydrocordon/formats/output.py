"""Writing files so that a reader sees the old one or the whole new one, and a failure leaves all the old ones."""

import os
import re
import secrets
import shutil
import stat
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PureWindowsPath

from hydrocordon.basics import machine
from hydrocordon.basics.errors import InputError
from hydrocordon.formats.text import PathLike

_PAUSES = (0.05, 0.15, 0.3, 0.5)  # seconds between tries at a file that is held open
_LONG_PATH = 240  # Windows stops at 260 characters by default, and a draft's name is longer than its file's
# os.path.isreserved needs Python 3.13.
_RESERVED = re.compile(r'(?i)^(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[1-9¹²³]) *(\.|$)|[<>:"|?*\x00-\x1f]')


@contextmanager
def writing_to(folder: PathLike) -> Iterator[Path]:
    """Make the folder, and turn a failure to write there into a message."""
    _check_name(folder)
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        yield Path(folder)
    except OSError as error:
        raise InputError(_failure(error.filename or folder, error)) from None


def check_writable(folder: PathLike) -> None:
    """Without making the folder, so that a run that is interrupted leaves no trace."""
    _check_name(folder)
    whole = Path(folder).absolute()
    nearest = next(filter(os.path.lexists, (whole, *whole.parents)), None)
    if nearest is None:
        raise InputError(f"{folder}: cannot be written: there is no drive {whole.anchor}. Choose another folder.")
    try:
        with _spare(nearest / "probe") as probe:  # os.access does not read Windows' permissions
            probe.touch()
    except OSError:
        raise InputError(
            f"{folder}: cannot be written: {nearest} is a file, or read-only. Choose another folder."
        ) from None


def write_files(folder: PathLike, files: Mapping[str, str], inputs: Iterable[PathLike] = ()) -> list[Path]:
    """Write all the files beside their places, then move in all or none. `inputs` are never replaced."""
    for name in files:
        _check_name(Path(folder, name))
    with writing_to(folder) as place, ExitStack() as spares:
        protected = [Path(path) for path in inputs if Path(path).exists()]
        for name in files:
            if (place / name).exists() and any(map((place / name).samefile, protected)):
                raise InputError(f"{place / name} is an input and would be replaced. Choose another folder.")
        drafts, copies = {}, {}
        for name, content in files.items():
            with _naming(target := place / name):
                drafts[target] = spares.enter_context(_spare(target))
                with drafts[target].open("xb") as file:
                    file.write(content.encode("utf-8", "replace"))
                    file.flush()
                    os.fsync(file.fileno())
        for target in drafts:
            if len(drafts) > 1 and (target.is_file() or target.is_symlink()):
                copies[target] = spares.enter_context(_spare(target))
                with _naming(target):
                    shutil.copyfile(target, copies[target], follow_symlinks=False)
                with suppress(OSError):  # some network drives keep no modes
                    shutil.copystat(target, copies[target], follow_symlinks=False)
        _move_in(drafts, copies)
    return list(drafts)


def _move_in(drafts: Mapping[Path, Path], copies: Mapping[Path, Path]) -> None:
    """Windows will not replace a file that Excel has open. Then those before it are put back from their copies."""
    try:
        for target, draft in drafts.items():
            with _naming(target):
                _replace(draft, target)
    except BaseException as error:
        moved = [target for target, draft in drafts.items() if not draft.exists()]
        if len(moved) == len(drafts):
            raise
        stuck = []
        for target in moved:
            try:
                if target in copies:
                    _replace(copies[target], target)
                else:
                    target.unlink()
            except OSError:
                stuck.append(target.name)
        if stuck:
            raise InputError(f"{error} Run again, as only these files are new: {', '.join(stuck)}.") from None
        if isinstance(error, InputError):
            raise InputError(f"{error} No file was changed.") from None
        raise


def _replace(source: Path, target: Path) -> None:
    """A virus scanner or a sync client holds a new file for a moment."""
    for pause in _PAUSES if machine.WINDOWS else ():
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


@contextmanager
def _spare(target: Path) -> Iterator[Path]:
    """A free name beside `target`. What has that name at the end is removed."""
    path = target.with_name(f".{target.name}.{secrets.token_hex(6)}.tmp")
    try:
        yield path
    finally:
        with suppress(OSError):
            if machine.WINDOWS and not path.is_symlink():
                path.chmod(stat.S_IWRITE)  # the copy of a read-only file could not be removed
            path.unlink()


@contextmanager
def _naming(target: Path) -> Iterator[None]:
    """The system's error would name a draft, which the user has never seen."""
    try:
        yield
    except OSError as error:
        raise InputError(_failure(target, error)) from None


def _failure(path: PathLike, error: OSError) -> str:
    remedy = "Close any program that has it open, such as Excel, or choose another folder."
    if machine.WINDOWS and not isinstance(error, PermissionError) and len(str(Path(path).absolute())) > _LONG_PATH:
        remedy = "Choose a folder with a shorter path."
    return f"{path}: cannot be written: {error.strerror or error}. {remedy}"


def _check_name(path: PathLike) -> None:
    """Windows takes NUL or aux.json for a device, and a:b for a hidden stream of the file a."""
    if machine.WINDOWS:
        whole = PureWindowsPath(path)
        for part in whole.parts[bool(whole.anchor) :]:
            if _RESERVED.search(part):
                raise InputError(f"{path}: cannot be written: Windows does not allow the name {part}. Choose another.")
