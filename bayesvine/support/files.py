"""Where caches live, and how a file is replaced without ever being half written."""

import contextlib
import hashlib
import os
import sys
import tempfile
import time
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path

import platformdirs

IN_USE = "it is open in another program, such as Excel, or is protected"
# On Windows a virus scanner or an indexer holds each new file for a moment.
_PAUSES = (0.05, 0.15, 0.5) if sys.platform == "win32" else ()


def cache_home() -> Path:
    """``BAYESVINE_CACHE`` if that is set, else the user's cache folder. It may be read-only."""
    return Path(os.environ.get("BAYESVINE_CACHE") or platformdirs.user_cache_dir("bayesvine"))


@cache
def cache_folder() -> Path:
    """`cache_home`, or if that cannot be written, a temporary folder for this process alone."""
    try:
        cache_home().mkdir(parents=True, exist_ok=True)
        try_writing(cache_home())
    except OSError:
        return Path(_scratch_folder().name)
    return cache_home()


@cache
def _scratch_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="bayesvine-")


def read_cached(path: Path) -> bytes | None:
    """What `write_cached` stored, or None if it is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:32], stored[32:]
    return content if hashlib.sha256(content).digest() == checksum else None


def write_cached(path: Path, content: bytes) -> None:
    """Store bytes with a checksum, if possible. Without a cache we are slower, but still right."""
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, hashlib.sha256(content).digest() + content)


def scratch_path(folder: Path) -> Path:
    """An unused name in a folder.

    `tempfile` will not do: on Windows it takes a refusal for a clash of names, and tries for ever.
    """
    return folder / f".bayesvine-{uuid.uuid4().hex[:12]}"


def try_writing(folder: Path) -> None:
    """Raise unless a file can be made in the folder. `os.access` ignores Windows' permissions."""
    probe = scratch_path(folder)
    try:
        probe.touch(exist_ok=False)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(folder)) from None
    patiently(probe.unlink)


def patiently(action: Callable[..., object], *paths: Path) -> None:
    """Move or remove a file, and allow another program a moment to let go of it."""
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            action(*paths)
            return
        time.sleep(pause)
    action(*paths)


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write a file so that a failure leaves the earlier one, or none, in its place."""
    target = Path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: the folder {target.parent} does not exist")
    draft = scratch_path(target.parent)
    try:
        with draft.open("wb") as stream:
            stream.write(content.encode() if isinstance(content, str) else content)
            stream.flush()
            os.fsync(stream.fileno())
        patiently(draft.replace, target)
    except OSError as error:
        reason = error.strerror or str(error)
        if isinstance(error, PermissionError) and os.path.exists(draft) and target.is_file():
            reason = f"cannot replace the file: {IN_USE}; close it, or choose another name"
        raise OSError(error.errno, reason, str(target)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
