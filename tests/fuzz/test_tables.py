"""Any file gives a result or a HybridError. `make fuzz` runs these for longer."""

import contextlib
import datetime as dt
import io
import math
from itertools import chain

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hybrid
from hybrid.model.flattening.flatten import check_model
from hybrid.tabular.columns import clock_points, read_array, read_points

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")

WORDS = ["x", "y", "X ", "Total", "#", "# y", "n/a", "-", "", '"', "noon", "Mon", "sep=;", "é", "١٢", "²"]
NUMBERS = ["0", "1", "2.5", "-3", "1,5", "1.234", "1e308", "1e-320", "45000", "1 000", "20240131", "1e15"]
TIMES = ["6AM-7AM", "23:59", "24:00", "99999:00", "3 days 1:00", "03/04/2024", "13/04/24 8:00", "Feb 2024"]
TIMES += ["2024-03-04", "2024-03-05T08:00+14:00", "0001-01-01", "9999-12-31 23:59", "31.12.9999 24:00"]
PIECES = st.sampled_from(WORDS + NUMBERS + TIMES)
CELLS = PIECES | st.text("0123456789:/.,-+ eTZapm", max_size=12) | st.text(max_size=4)
TYPED = PIECES | st.none() | st.booleans() | st.floats() | st.integers() | st.datetimes() | st.times()
# A column of one kind gets past the first checks.
KINDS = st.sampled_from([CELLS, st.sampled_from(NUMBERS), st.sampled_from(TIMES), st.floats(0, 99).map(str)])
FORMATS = st.sampled_from([None, None, None, "%d/%m/%Y", "%H:%M", "%Y%", "%d%d", "excel", "unix", "number"])


@st.composite
def tables(draw, kinds=KINDS):
    row = st.tuples(draw(kinds), draw(kinds)).map(list) | st.lists(CELLS, max_size=4)
    rows = draw(st.lists(st.tuples(draw(kinds), draw(kinds)).map(list), max_size=8))
    for extra in draw(st.lists(row, max_size=2)):
        rows.insert(draw(st.integers(0, len(rows))), extra)
    rows.insert(draw(st.sampled_from([0, 0, 0, 1, 9])), ["x", "y"])
    return rows


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "data"


def read_every_way(source, date_format=None):
    readers = [
        lambda: hybrid.fit_arrivals(source, "x", bins=2, date_format=date_format, skip_missing=True).table[
            "y"
        ],
        lambda: hybrid.fit_arrivals(source, ["x", "y"], "week", 1, date_format=date_format).table["y"],
        lambda: hybrid.fit_stay(source).ranking["mean"],
        lambda: hybrid.fit_stay(source, entered="x", left="y", date_format=date_format).ranking["mean"],
    ]
    if not isinstance(source, pd.DataFrame):
        readers.append(lambda: chain(*read_points(source, "x", "y", "hour", date_format=date_format)))
        readers.append(lambda: chain(*read_array(source).values))
    for read in readers:
        with contextlib.suppress(hybrid.HybridError):
            assert all(map(math.isfinite, read()))


@given(tables(), st.sampled_from(",;\t| "), st.sampled_from(["utf-8", "utf-16", "cp1252"]), FORMATS)
def test_text_tables(path, rows, delimiter, encoding, date_format):
    path.write_bytes("\n".join(map(delimiter.join, rows)).encode(encoding, "replace"))
    read_every_way(path, date_format)


@given(st.lists(st.tuples(TYPED, TYPED), max_size=6), FORMATS)
def test_frames(rows, date_format):
    read_every_way(pd.DataFrame(rows, columns=["x", "y"], dtype=object), date_format)


def _workbook():
    book = openpyxl.Workbook()
    for row in (["x", "y"], [dt.datetime(2024, 3, 4), dt.time(8)], [dt.datetime(2024, 3, 5), 2]):
        book.active.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


FILES = [b"x,y\n1,2\n3,4\n", pd.DataFrame({"x": [1, 2], "y": ["a", "b"]}).to_parquet(), _workbook()]


@given(st.integers(0, len(FILES) - 1), st.floats(0, 1), st.binary(max_size=6), st.integers(0, 6))
def test_damaged_files(path, kind, where, noise, lost):
    data = FILES[kind]
    cut = int(where * len(data))
    path.write_bytes(data[:cut] + noise + data[cut + lost :])
    read_every_way(path)


@given(st.lists(CELLS | TYPED, max_size=3))
def test_clock_points(values):
    with contextlib.suppress(hybrid.HybridError):
        assert len(clock_points(values, "hour")) == len(values)


@settings(max_examples=settings.default.max_examples // 5)
@given(st.lists(st.floats(0, 1e60) | st.integers(0, 3) | st.floats(1, 1.001), min_size=5, max_size=12))
def test_any_stays_give_laws_that_a_model_takes(stays):
    with contextlib.suppress(hybrid.DataError):
        for law in hybrid.fit_stay(stays).ranking["expression"]:
            model = hybrid.Model()
            model.stock("ward", stay=law)
            check_model(model)
