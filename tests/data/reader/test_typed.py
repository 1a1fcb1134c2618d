import pandas as pd
import pytest
from pandas.testing import assert_frame_equal


@pytest.mark.parametrize("save", ["to_parquet", "to_csv"])
@pytest.mark.parametrize("rows", [[*range(20), *range(20)], [7, 3, 3, 9, 0]])
def test_the_index_is_no_variable(read, clean, save, rows):
    frame = clean.reset_index(drop=True).iloc[rows]
    assert_frame_equal(read(getattr(frame, save)()), frame.reset_index(drop=True))


def test_a_named_index_is_read_only_on_request(read, clean):
    content = clean.set_index("Ås").to_parquet()
    assert list(read(content)) == ["Løren", "Ski V"]
    assert list(read(content, columns=["Ås"])["Ås"]) == list(clean["Ås"])


@pytest.mark.parametrize("freq", ["h", "D", "W", "M", "Q", "Y"])
def test_periods_give_their_first_moment(read, clean, freq):
    periods = pd.period_range("2020-01-01", periods=40, freq=freq)
    assert list(read(clean.set_axis(periods).to_parquet()).index) == list(periods.start_time)


def test_a_binary_column_is_left_out(read, clean):
    assert_frame_equal(read(clean.assign(shape=b"\x01\xff").to_parquet()), clean)


@pytest.mark.parametrize(
    ("zone", "start", "first"),
    [
        ("Europe/Oslo", "2020-07-01", "2020-07-01 00:00"),
        ("-03:30", "2020-07-01", "2020-07-01 00:00"),
        ("Europe/Oslo", "2020-10-25", "2020-10-24 22:00"),  # the clock showed 02:00 twice
    ],
)
def test_time_zones(read, clean, zone, start, first):
    hours = pd.date_range(start, periods=40, freq="h", tz=zone)
    found = read(clean.set_axis(hours).to_parquet())
    assert list(found.index) == list(pd.date_range(first, periods=40, freq="h"))
