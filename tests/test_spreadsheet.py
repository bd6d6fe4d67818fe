import csv
import io
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.spreadsheet import csv_text, plain_cell, safe_cell


@pytest.mark.parametrize("text", ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "\t1", "\r1", " =1", "\n=1", "\uff1d1"])
def test_text_that_would_be_a_formula_gets_an_apostrophe(text):
    assert safe_cell(text) == f"'{text}"


def test_numbers_times_and_ordinary_text_stay_as_they_are():
    values = [-3, -2.5e-7, "-4", None, True, datetime(2027, 1, 2, tzinfo=UTC), "a=b", "'tis"]
    cells = ["-3", "-2.5e-07", "-4", "", "true", "2027-01-02T00:00:00+00:00", "a=b", "'tis"]
    assert list(map(safe_cell, values)) == cells


@given(st.lists(st.text("'=+-@ \t\r\n,;\"1aé", max_size=6), min_size=2, max_size=4))
def test_any_text_comes_back_from_an_export(texts):
    _header, row = csv.reader(io.StringIO(csv_text(["a"], [texts]), newline=""))
    assert not any(cell.lstrip().startswith(("=", "+", "@")) for cell in row)
    assert list(map(plain_cell, row)) == texts


def test_cell_with_a_semicolon_is_quoted():
    assert csv_text([], [["a;=1+1", "b"]]) == '"a;=1+1","b"\r\n'
