"""Writing a file so that a failure leaves the old one whole."""

import os
import re
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_ANYONE_WRITES = 0o222


def _descriptor(target: Path) -> int | None:
    """Return the open descriptor that `target` names, as /dev/stdout and /dev/fd/3 do."""
    named = re.fullmatch(r"/(?:dev|proc/self)/fd/(\d+)", str(target))
    for number in [int(named[1])] if named else [1, 2]:
        with suppress(OSError):
            if os.path.samestat(target.stat(), os.fstat(number)):
                return number
    return None


def check_writable(path: str | os.PathLike[str]) -> bool:
    """Raise an OSError unless `replacing` can write there. Tell whether `path` is a stream."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder")
    if _descriptor(target) is not None:
        return True
    if target.exists():
        # Renaming over a file asks only its folder for leave, and the superuser asks nobody.
        if not (os.access(target, os.W_OK) and target.stat().st_mode & _ANYONE_WRITES):
            raise PermissionError(f"cannot write {path}: it is read-only")
        if not target.is_file():
            return True
    folder = target.resolve().parent
    if not folder.is_dir():
        raise FileNotFoundError(f"cannot write {path}: its folder does not exist")
    try:
        tempfile.NamedTemporaryFile(dir=folder).close()
    except OSError as error:
        why = f"cannot write {path}: its folder is not writable ({error.strerror})"
        raise PermissionError(why) from None
    return False


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path, and put its content at `path` if the block succeeds."""
    target = Path(path).expanduser()
    if check_writable(path):
        # A pipe, a device or the shell's ``>> log`` is written to, and must not be replaced.
        with tempfile.TemporaryDirectory() as folder:
            yield (scratch := Path(folder, f"scratch{target.suffix}"))
            sys.stdout.flush()
            number = _descriptor(target)
            with open(target if number is None else os.dup(number), "wb") as stream:
                stream.write(scratch.read_bytes())
        return
    scratch = target.resolve().with_name(f".pmsn-{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target.resolve())
    finally:
        scratch.unlink(missing_ok=True)
