"""Where the built-in specs, and the files that users supply for them, are found."""

import os
from pathlib import Path


def models_folder() -> Path:
    """The folder of built-in specs: inside an installed package, or beside it in a checkout."""
    package = Path(__file__).resolve().parents[2]
    return package / "models" if (package / "models").is_dir() else package.parent / "models"


def builtin_names() -> list[str]:
    """The names of the built-in analyses.

    Examples
    --------
    >>> "simulated-rain" in builtin_names()
    True
    """
    return sorted(path.stem for path in models_folder().glob("*.toml"))


def data_folder() -> Path | None:
    """The folder that ``BAYESVINE_DATA`` names, if it is set."""
    folder = os.environ.get("BAYESVINE_DATA")
    return Path(folder).expanduser() if folder else None


def user_folder(file: str) -> Path:
    """Where a built-in spec's file is: in ``BAYESVINE_DATA``, or else the working directory."""
    folder = data_folder()
    return folder if folder and (folder / file).is_file() else Path()
