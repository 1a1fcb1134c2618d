"""Putting a report's files in place, all of them or none, and never over anyone else's."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path

Moves = list[tuple[Path, Path]]


def check_writable(folder: Path) -> None:
    """Raise now, not after the work, if the folder could not be made or changed."""
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    if not nearest.is_dir():
        raise ValueError(f"cannot write a report to {folder}: {nearest} is a file, not a folder")
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(nearest)) from None


@contextlib.contextmanager
def replacing(folder: Path, owned: Collection[str]) -> Iterator[Path]:
    """Yield an empty draft whose files, once the block ends well, take the place of `owned`.

    The folder is exchanged as a whole where that is possible. If it also holds the user's own
    files, or cannot be moved, the report's files are exchanged inside it.
    """
    present = {path.name for path in folder.iterdir()} if folder.exists() else set()
    whole = present <= set(owned) and _movable(folder)
    folder.parent.mkdir(parents=True, exist_ok=True)
    home = folder.parent if whole else folder
    scratch = Path(tempfile.mkdtemp(prefix=".bayesvine-", dir=home))
    draft, earlier = scratch / "draft", scratch / "earlier"
    try:
        draft.mkdir()
        yield draft
        _flush(draft)
        if not whole:
            earlier.mkdir()
            moves = _file_moves(folder, draft, earlier, present, set(owned))
        elif folder.exists():
            shutil.copymode(folder, draft)
            moves = [(folder, earlier), (draft, folder)]
        else:
            moves = [(draft, folder)]
        _move_all(moves)
    except BaseException:
        shutil.rmtree(draft, ignore_errors=True)
        for empty in (earlier, scratch):  # if a move could not be undone, its files stay
            with contextlib.suppress(OSError):
                empty.rmdir()
        raise
    shutil.rmtree(scratch, ignore_errors=True)


def _movable(folder: Path) -> bool:
    if not folder.exists():
        return True
    in_use = folder == Path.cwd().resolve() or os.path.ismount(folder)
    return not in_use and os.access(folder.parent, os.W_OK)


def _flush(draft: Path) -> None:
    """A full disk may show only when the bytes are written out."""
    for path in draft.iterdir():
        with path.open("rb+") as stream:
            os.fsync(stream.fileno())


def _file_moves(
    folder: Path, draft: Path, earlier: Path, present: set[str], owned: set[str]
) -> Moves:
    new = {path.name for path in draft.iterdir()}
    if clashes := sorted(new & present - owned):
        raise ValueError(
            f"{folder / clashes[0]} is no part of the earlier report, so it is not overwritten; "
            "move it or choose another folder"
        )
    return [
        *((folder / name, earlier / name) for name in sorted(present & owned)),
        *((draft / name, folder / name) for name in sorted(new)),
    ]


def _move_all(moves: Moves) -> None:
    begun: Moves = []
    try:
        for source, target in moves:
            begun.append((source, target))
            source.rename(target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                target.rename(source)
        raise
