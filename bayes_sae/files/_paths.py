"""Writing files whole or not at all, and never over an input."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayes_sae._errors import DataError

FilePath = str | os.PathLike[str]
Identity = tuple[int, int, int]

_inputs: dict[str, Identity] = {}
_outputs: set[Identity] = set()


def as_path(path: FilePath) -> Path:
    """A file's name, with `~` spelled out."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must be the name of a file, not {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def _identity(path: Path) -> Identity:
    """The same for every link to a file. The time tells it from a later file that reuses its inode."""
    status = path.stat()
    return status.st_dev, status.st_ino, status.st_mtime_ns


def protect(path: Path) -> None:
    """Remember an input, so that nothing is written over it. What this process wrote is not an input."""
    if (identity := _identity(path)) not in _outputs:
        _inputs[os.path.realpath(path)] = identity


def check_target(path: FilePath) -> Path:
    """The file that writing to `path` would make or replace, if that can and may be done."""
    given = as_path(path)
    target = Path(os.path.realpath(given))
    try:
        if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            problem = "it is a folder. Give the name of a file."
        elif not target.parent.is_dir():
            problem = f"there is no folder {target.parent}. Make it first."
        elif not os.access(target.parent, os.W_OK):
            problem = "its folder is read-only. Choose another."
        elif not given.exists():
            return target
        elif not given.is_file():
            problem = "it is not an ordinary file. Choose another name."
        elif str(target) in _inputs or _identity(target) in _inputs.values():
            problem = "it was read as an input, and would be lost. Choose another name."
        elif not os.access(target, os.W_OK):
            problem = "it is read-only. Choose another name."
        else:
            return target
    except OSError as error:
        problem = f"{error.strerror}."
    raise DataError(f"Cannot write {given}: {problem}")


@contextmanager
def atomic(path: FilePath) -> Iterator[Path]:
    """Yield an empty temporary file beside `path`, which takes its place only if the block succeeds.

    A new file gets the usual permissions; one that is replaced keeps its own. A link is written through.
    """
    target = check_target(path)
    temporary = target.with_name(f".partial-{os.urandom(6).hex()}{as_path(path).suffix}")
    try:
        temporary.touch(exist_ok=False)
        if target.exists():
            shutil.copymode(target, temporary)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
    _inputs.pop(str(target), None)
    _outputs.add(_identity(target))
