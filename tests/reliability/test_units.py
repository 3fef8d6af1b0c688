from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reliability import ReliabilityError
from reliability.units import (
    format_hours,
    format_number,
    format_percent,
    format_size,
    parse_fraction,
    parse_hours,
    parse_number,
    parse_rate,
    parse_size,
    parse_speed,
    parse_yearly,
)

PARSERS = (parse_rate, parse_yearly, parse_size, parse_speed, parse_hours, parse_fraction, parse_number)


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (parse_size, "4TB", 4 * 10**12),
        (parse_size, " 3.5 tib ", 7 * 2**39),
        (parse_size, "256KiB", 262_144),
        (parse_size, "1,5T", 15 * 10**11),
        (parse_size, "1,000,000", 10**6),
        (parse_size, "9007199254740993", 2**53 + 1),
        (parse_size, "4\N{NO-BREAK SPACE}TB", 4 * 10**12),
        (parse_size, "1EB", 10**18),
        (parse_size, 16e12, 16 * 10**12),
        (parse_speed, "150MB/s", 1.5e8),
        (parse_speed, "30 MiB / s", 30 * 2**20),
        (parse_hours, "24", 24),
        (parse_hours, "6.5D", 156),
        (parse_hours, "90min", 1.5),
        (parse_hours, "10 years", 87_600),
        (parse_hours, "1e6h", 1e6),
        (parse_hours, "2,500,000 hours", 2.5e6),
        (parse_hours, "1 200 000 h", 1.2e6),
        (parse_fraction, "1.5%", 0.015),
        (parse_fraction, "1,5 %", 0.015),
        (parse_fraction, "0,015", 0.015),
        (parse_fraction, "1E-15", 1e-15),
        (parse_fraction, "150%", 1.5),
        (parse_number, "12,500.50", 12_500.5),
        (parse_number, "1.234,56", 1234.56),
    ],
)
def test_quantities_as_people_type_them(parse, text, value):
    assert parse(text) == value


@pytest.mark.parametrize(
    ("parse", "text", "cause"),
    [
        (parse_fraction, "1.5", "1.5% or 150%"),
        (parse_size, "1,500GB", "1500 or 1.500"),
        (parse_hours, "-1h", "negative"),
        (parse_hours, "5m", "not a time"),
        (parse_speed, "100Mbps", "not a speed"),
        (parse_size, "1e999", "too large"),
        (parse_size, "1.2.3", "not a size"),
        (parse_size, "4 4TB", "not a size"),
        (parse_size, "", "not a size"),
        (parse_number, float("inf"), "not a number"),
    ],
)
def test_what_is_unclear_is_refused(parse, text, cause):
    with pytest.raises(ReliabilityError, match=cause):
        parse(text)


@given(st.text("0123456789.,_-+e %TBihd/s", max_size=10))
def test_any_text_gives_a_finite_value_or_our_error(text):
    for parse in PARSERS:
        with suppress(ReliabilityError):
            assert 0 <= parse(text) < float("inf")


@given(st.floats(1, 1e20))
def test_a_size_reads_back_to_three_digits(size):
    assert parse_size(format_size(size)) == pytest.approx(size, rel=0.005, abs=0.5)


def test_formats():
    assert [format_size(size) for size in (0, 999, 999.6, 16e12)] == ["0 B", "999 B", "1 kB", "16 TB"]
    assert [format_hours(h) for h in (1, 29.63, 156, 8760)] == ["1 hour", "29.6 hours", "6.5 days", "1 year"]
    assert [format_number(x) for x in (0, 1e-5, 999.9, 45_612, 2e9)] == [
        "0",
        "1e-05",
        "1,000",
        "45,600",
        "2e+09",
    ]
    assert format_percent(0.00405) == "0.405%"


@pytest.mark.parametrize(
    ("text", "yearly"), [("1.5%/y", 0.015), ("2 / Year", 2), ("0,5/y", 0.5), ("3/1000h", 26.28), ("1/d", 365)]
)
def test_a_rate_with_its_period(text, yearly):
    assert parse_yearly(text) == yearly
    assert parse_rate(text) == pytest.approx(yearly / 8760, rel=1e-15)


def test_a_bare_number_is_per_hour_for_a_rate_and_per_year_for_an_afr():
    assert (parse_rate(1e-6), parse_yearly(0.015), parse_yearly("1.5%")) == (1e-6, 0.015, 0.015)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2%", "needs a period"),
        ("2/eon", "'eon' is not a period"),
        ("1/0h", "too large"),
        ("1/", "not a period"),
        ("x/y", "not a rate"),
    ],
)
def test_an_unclear_rate_is_refused(text, cause):
    with pytest.raises(ReliabilityError, match=cause):
        parse_rate(text)


def test_formats_take_more_digits_and_missing_values():
    shown = [format_number(value, 4) for value in (None, float("inf"), -1234.56, 1.5e-7, 1e100)]
    assert shown == ["-", "infinite", "-1,235", "1.5e-07", "1e+100"]
    assert (format_hours(float("inf")), format_percent(0.999999, 10)) == ("infinite", "99.9999%")
