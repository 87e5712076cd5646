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
_RESERVED_ON_WINDOWS = re.compile(
    r"""
    ^(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[1-9¹²³]) [ ]* (\.|$)  # a device, with any ending
    | [<>:"|?*\x00-\x1f]                                               # a character that no name may hold
    """,
    re.IGNORECASE | re.VERBOSE,
)


@contextmanager
def writing_to(folder: PathLike) -> Iterator[Path]:
    """Make the folder, and turn a failure to write there into a message."""
    _check_name(folder)
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        yield Path(folder)
    except OSError as error:
        raise InputError(_failure_message(error.filename or folder, error)) from None


def check_writable(folder: PathLike) -> None:
    """Refuse a folder that cannot be written. It is not made, so that a run that is interrupted leaves no trace."""
    _check_name(folder)
    absolute = Path(folder).absolute()
    nearest = next((path for path in (absolute, *absolute.parents) if os.path.lexists(path)), None)
    if nearest is None:
        raise InputError(f"{folder}: cannot be written: there is no drive {absolute.anchor}. Choose another folder.")
    try:
        with _temporary_beside(nearest / "probe") as probe:  # os.access does not read Windows' permissions
            probe.touch()
    except OSError:
        raise InputError(
            f"{folder}: cannot be written: {nearest} is a file, or read-only. Choose another folder."
        ) from None


def write_files(folder: PathLike, files: Mapping[str, str | bytes], inputs: Iterable[PathLike] = ()) -> list[Path]:
    """Write all the files beside their places, then move in all or none. `inputs` are never replaced."""
    for name in files:
        _check_name(Path(folder, name))
    with writing_to(folder) as place, ExitStack() as temporaries:
        _refuse_to_replace_inputs([place / name for name in files], inputs)
        drafts = {}
        for name, content in files.items():
            target = place / name
            drafts[target] = temporaries.enter_context(_temporary_beside(target))
            with _failures_name(target):
                _write_to_disk(drafts[target], content)
        backups = {}
        if len(drafts) > 1:  # a single move either happens or does not
            for target in drafts:
                if target.is_file() or target.is_symlink():
                    backups[target] = temporaries.enter_context(_temporary_beside(target))
                    _back_up(target, backups[target])
        _move_in(drafts, backups)
    return list(drafts)


def _refuse_to_replace_inputs(targets: Iterable[Path], inputs: Iterable[PathLike]) -> None:
    protected = [Path(path) for path in inputs if Path(path).exists()]
    for target in targets:
        if target.exists() and any(target.samefile(path) for path in protected):
            raise InputError(f"{target} is an input and would be replaced. Choose another folder.")


def _write_to_disk(path: Path, content: str | bytes) -> None:
    with path.open("xb") as file:
        file.write(content if isinstance(content, bytes) else content.encode("utf-8", "replace"))
        file.flush()
        os.fsync(file.fileno())


def _back_up(target: Path, backup: Path) -> None:
    with _failures_name(target):
        shutil.copyfile(target, backup, follow_symlinks=False)
    with suppress(OSError):  # some network drives keep no modes
        shutil.copystat(target, backup, follow_symlinks=False)


def _move_in(drafts: Mapping[Path, Path], backups: Mapping[Path, Path]) -> None:
    """Move each draft to its target, or undo the moves: Windows will not replace a file that Excel has open."""
    try:
        for target, draft in drafts.items():
            with _failures_name(target):
                _replace(draft, target)
    except BaseException as error:
        moved = [target for target, draft in drafts.items() if not draft.exists()]
        if len(moved) == len(drafts):
            raise
        stuck = _undo_moves(moved, backups)
        if stuck:
            raise InputError(f"{error} Run again, as only these files are new: {', '.join(stuck)}.") from None
        if isinstance(error, InputError):
            raise InputError(f"{error} No file was changed.") from None
        raise


def _undo_moves(moved: Iterable[Path], backups: Mapping[Path, Path]) -> list[str]:
    """Put back what was there before, and return the names of the files for which that fails."""
    stuck = []
    for target in moved:
        try:
            if target in backups:
                _replace(backups[target], target)
            else:
                target.unlink()
        except OSError:
            stuck.append(target.name)
    return stuck


def _replace(source: Path, target: Path) -> None:
    """Move a file over another. On Windows, a virus scanner or a sync client holds a new file for a moment."""
    if machine.WINDOWS:
        for pause in _PAUSES:
            with suppress(PermissionError):
                source.replace(target)
                return
            time.sleep(pause)
    source.replace(target)


@contextmanager
def _temporary_beside(target: Path) -> Iterator[Path]:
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
def _failures_name(target: Path) -> Iterator[None]:
    """Report a failure as one of `target`. The system's error would name a draft, which the user has never seen."""
    try:
        yield
    except OSError as error:
        raise InputError(_failure_message(target, error)) from None


def _failure_message(path: PathLike, error: OSError) -> str:
    remedy = "Close any program that has it open, such as Excel, or choose another folder."
    if machine.WINDOWS and not isinstance(error, PermissionError) and len(str(Path(path).absolute())) > _LONG_PATH:
        remedy = "Choose a folder with a shorter path."
    return f"{path}: cannot be written: {error.strerror or error}. {remedy}"


def _check_name(path: PathLike) -> None:
    """Windows takes NUL or aux.json for a device, and a:b for a hidden stream of the file a."""
    if not machine.WINDOWS:
        return
    windows_path = PureWindowsPath(path)
    names = windows_path.parts[1:] if windows_path.anchor else windows_path.parts
    for name in names:
        if _RESERVED_ON_WINDOWS.search(name):
            raise InputError(f"{path}: cannot be written: Windows does not allow the name {name}. Choose another.")
