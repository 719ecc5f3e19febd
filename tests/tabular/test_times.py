"""Dates and clock times in their usual spellings."""

import datetime as dt

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hybrid import DataError
from hybrid.tabular.cells import Column
from hybrid.tabular.columns import clock_points, read_points
from hybrid.tabular.numbers import NumberStyle
from hybrid.tabular.times import kind_of, moments_in, seconds_between, since_first

MOMENT = dt.datetime(2024, 3, 14, 17, 5)


def column(*cells):
    return Column("when", "log.csv", list(cells), list(range(2, len(cells) + 2)), "line")


def moments(*cells, date_format=None):
    return moments_in([[column(*cells)]], NumberStyle(), date_format)[0]


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-14T17:05:00",
        "2024-03-14 17:05:00.000Z",
        "2024-03-14 17:05:00 +0100",
        "2024/3/14 5:05 PM",
        "14/03/2024 17:05",
        "3/14/24 5:05:00 p.m.",
        "14.03.2024, 17.05 Uhr",
        "14-Mar-24 17:05",
        "14MAR2024:17:05:00",
        "14. März 2024 17h05",
        "Thursday, March 14th, 2024 at 5:05pm",
        "Thu, 14 Mar 2024 17:05:00 GMT",
        "Thu Mar 14 17:05:00 2024",
        "20240314T1705",
        "2024年3月14日 17:05",
    ],
)
def test_spellings_of_a_moment(text):
    assert moments(text)[0].replace(tzinfo=None) == MOMENT


@given(
    st.lists(st.datetimes(dt.datetime(1970, 1, 1), dt.datetime(2060, 1, 1)), min_size=1, max_size=4),
    st.sampled_from(["%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M", "%d %b %y %H:%M"]),
)
def test_dates_are_read_rightly_or_not_at_all(written, layout):
    written = [moment.replace(second=0, microsecond=0) for moment in written]
    cells = [moment.strftime(layout) for moment in written]
    assert moments(*cells, date_format=layout) == written
    try:
        assert moments(*cells) == written
    except DataError as error:
        assert "date_format=" in str(error)


def test_an_ambiguous_date_names_the_option_that_settles_it():
    with pytest.raises(DataError, match=r'line 2.*3 April 2024 or 4 March 2024.*date_format="%d/%m/%Y"'):
        moments("03/04/2024 08:00", "05/04/2024 09:00")
    assert moments("03/04/2024 08:00", date_format="%d/%m/%Y") == [dt.datetime(2024, 4, 3, 8)]
    assert moments("03/04/2024", "04/13/2024")[0] == dt.datetime(2024, 3, 4)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["13/04/2024", "04/14/2024"], "line 3.*another order"),
        (["2024-02-28", "2024-02-30"], "line 3.*not a date"),
        (["31.12.9999 24:00"], "not a date"),
        (["24/03/04", "24/03/05", "24/03/06"], "%y/%m/%d"),
        ([dt.datetime(2024, 12, 4), "13/04/2024"], "swapped"),
    ],
)
def test_dates_that_disagree_are_refused(cells, message):
    with pytest.raises(DataError, match=message):
        moments(*cells)


@pytest.mark.parametrize(("number", "system"), [(45365.711805556, "excel"), (1710435900, "unix")])
def test_numbers_are_dates_on_the_users_word(number, system):
    with pytest.raises(DataError, match=f'date_format="{system}"'):
        kind_of(column(number), NumberStyle(), None)
    assert moments(number, date_format=system)[0].replace(tzinfo=None) == MOMENT


@pytest.mark.parametrize("clock", ["17:05", "5:05 PM", "1705", 17 / 24 + 5 / 1440, dt.time(17, 5)])
def test_a_date_column_beside_a_clock_column(clock):
    assert moments_in([[column("14/03/2024"), column(clock)]], NumberStyle(), None) == [[MOMENT]]


def test_hours_with_a_point_need_a_format():
    pair = [[column("14.03.2024"), column("17.05")]]
    with pytest.raises(DataError, match="date_format"):
        moments_in(pair, NumberStyle(), None)
    assert moments_in(pair, NumberStyle(), "%d.%m.%Y %H.%M") == [[MOMENT]]


def test_time_that_passes_allows_for_a_change_of_zone():
    assert seconds_between(*moments("2024-03-31T01:30+01:00", "2024-03-31T03:30+02:00")) == 3600


def test_months_count_by_the_calendar():
    assert since_first(moments("2024-01-31", "2024-02-29", "2025-01-31"), "month") == [0, 1, 12]
    assert since_first(moments("Feb 2024", "2024-01"), "day") == [31, 0]


def test_clock_times_and_ranges_count_from_midnight():
    hours = {
        "06:30": 6.5,
        "6AM-7AM": 6,
        "11AM-12PM": 11,
        "12PM-1PM": 12,
        "12 am to 1 am": 0,
        "11–1pm": 11,
        "6-7 PM": 18,
        "23:00 - 00:00": 23,
        "noon": 12,
        "Tue 06:00": 30,
    }
    assert clock_points(list(hours), "Hours") == list(hours.values())
    assert clock_points([90, "1:30"], "min") == [90, 90]


@pytest.mark.parametrize(
    ("value", "unit", "message"),
    [("06:00", None, "time_unit"), ("06:00", "tick", "not a unit"), ("5-14", "hour", "not a number")],
)
def test_a_clock_time_needs_a_unit_and_a_form(value, unit, message):
    with pytest.raises(DataError, match=message):
        clock_points([value], unit)


def test_a_day_that_is_listed_across_midnight_is_put_in_order(tmp_path):
    (path := tmp_path / "night.csv").write_text("period,rate\n10PM-11PM,3\n11PM-12AM,2\n12AM-1AM,1\n")
    assert read_points(path, "period", "rate", "hour") == ([0, 22, 23], [1, 3, 2])
