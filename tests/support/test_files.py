import errno
import os

import pytest

from bayesvine.support import files


def refuse_replacing(monkeypatch, times):
    """As Windows does while another program has the file open."""
    replace, refusals = os.replace, iter(range(times))

    def refusing(source, target):
        if next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(files, "_PAUSES", (0, 0))


def test_saving_over_an_open_file_names_it_and_leaves_it(tmp_path, monkeypatch):
    (path := tmp_path / "table.csv").write_text("earlier")
    refuse_replacing(monkeypatch, 99)
    with pytest.raises(PermissionError, match=r"open in another program.*table\.csv"):
        files.write_atomically(path, "new")
    assert (path.read_text(), os.listdir(tmp_path)) == ("earlier", ["table.csv"])


def test_a_file_that_is_held_for_a_moment_is_replaced(tmp_path, monkeypatch):
    refuse_replacing(monkeypatch, 2)
    files.write_atomically(tmp_path / "table.csv", "new")
    assert (tmp_path / "table.csv").read_text() == "new"


def test_downloads_go_elsewhere_if_the_cache_is_read_only(tmp_path, monkeypatch, deny_writing):
    monkeypatch.setenv("BAYESVINE_CACHE", str(tmp_path))
    assert files.cache_folder.__wrapped__() == tmp_path
    deny_writing(tmp_path)
    other = files.cache_folder.__wrapped__()
    assert other != tmp_path
    assert other.is_dir()
