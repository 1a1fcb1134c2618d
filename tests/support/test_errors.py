import pytest

from bayesvine.data import MissingDataError
from bayesvine.support.errors import check_format_version, explaining


@pytest.mark.parametrize("kind", [ValueError, OverflowError])
def test_contexts_stand_before_the_message_outermost_first(kind):
    message = r"^vine\.json: edge 2: too large$"
    with pytest.raises(ValueError, match=message), explaining("vine.json"), explaining("edge 2"):
        raise kind("too large")


@pytest.mark.parametrize("error", [MissingDataError("a.csv"), KeyError("a")], ids=repr)
def test_a_missing_file_and_a_bug_pass_unchanged(error):
    with pytest.raises(type(error)) as caught, explaining("spec.toml"):
        raise error
    assert caught.value is error


def test_only_versions_from_one_to_the_newest_are_read():
    for version in (1, 2):
        check_format_version("the spec", version, newest=2)
    with pytest.raises(ValueError, match="no format version 0"):
        check_format_version("the spec", 0, newest=2)
    with pytest.raises(ValueError, match=r"the spec has format version 3.*up to 2.*upgrade"):
        check_format_version("the spec", 3, newest=2)
