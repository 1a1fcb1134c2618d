"""Where caches live, and how a file is replaced without ever being half written."""

import os
import tempfile
import uuid
from functools import cache
from pathlib import Path

import platformdirs


@cache
def cache_folder() -> Path:
    """A writable folder for compiled code and downloads, never inside the installed package.

    It is ``BAYESVINE_CACHE`` if that is set, else the user's cache folder. If that cannot be
    written, a temporary folder serves this process alone.
    """
    folder = Path(os.environ.get("BAYESVINE_CACHE") or platformdirs.user_cache_dir("bayesvine"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(_scratch_folder().name)
    return folder


@cache
def _scratch_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="bayesvine-")


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write a file so that a failure leaves the earlier one, or none, in its place."""
    target = Path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: the folder {target.parent} does not exist")
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with draft.open("wb") as stream:
            stream.write(content.encode() if isinstance(content, str) else content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
