"""Times as particular programs and people write them."""

import datetime

import numpy as np
import pandas as pd
import pytest

from jaxrank import InputError
from jaxrank.times.reading import as_times
from jaxrank.times.values import Style


def read(given, **stated):
    warned = []
    times = as_times(given, lambda row: f"Row {row}", Style(**stated), warned.append)
    return [times.in_words(value) for value in times.values], " ".join(warned)


@pytest.mark.parametrize(
    "given",
    [
        ["2024-03-31", "2024-04-01"],
        ["31/03/2024", "1/4/2024"],
        ["3/31/24", "04/01/24 00:00"],
        ["31.03.2024", "１.4.2024"],
        ["31 March 2024", "Apr 1, 2024"],
        ["31. März 2024", "1. April 2024"],
        ["31 de marzo de 2024", "1 de abril de 2024"],
        ["dim. 31/03/2024", "lun. 01/04/2024"],
        ["31 marca 2024", "1 kwietnia 2024"],
        [20240331, 20240401],
        [31032024, 1042024],
        ["2024年3月31日", "2024-04-01T00:00+02:00"],
        ["2024/03/31 12:00:00 AM GMT+1", "2024/04/01 12:00:00 AM GMT+1"],
        ["Sun Mar 31 2024 00:00:00 GMT+0100 (Central European Standard Time)", "2024-04-01"],
        ["2024-03-31_00-00-00", "20240401_000000"],
        [datetime.date(2024, 3, 31), np.datetime64("2024-04-01")],
        pd.to_datetime(["2024-03-31", "2024-04-01"]).tz_localize("Europe/Berlin"),
    ],
)
def test_dates_as_people_write_them(given):
    assert read(given) == (["2024-03-31", "2024-04-01"], "")


@pytest.mark.parametrize(
    ("given", "stated", "expected", "warning"),
    [
        (["04.03.2023 19.30", "18.03.2023 9.05"], {}, "2023-03-04 19:30:00", ""),
        (["Sat 04/03/2023", "Sat 01/04/2023"], {}, "2023-03-04", ""),
        (["mar 01/10/1974", "mar 15/10/1974"], {}, "1974-10-01", ""),
        (["4-5 March 2023"], {}, "2023-03-04", "its first day"),
        (["04/03/63"], {"dayfirst": True}, "1963-03-04", "taken as 1963"),
        (["23-03-04"], {"time_format": "%y-%m-%d"}, "2023-03-04", ""),
        (["1.2024", "12.2023"], {}, "2024-01-01", ""),
        (["202312", "202401"], {"time_format": "%Y%m"}, "2023-12-01", ""),
        (["2005/06", "2006/07"], {}, "2005", ""),
        (["Matchweek 10", "Matchweek 3"], {}, "10", ""),
        ([1677888000, 1679097600], {}, "1677888000", 'time_format="unix"'),
        ([1677888000000], {"time_format": "unix"}, "2023-03-04", ""),
        ([44989, 45003], {}, "44989", 'time_format="excel"'),
        ([44989.5], {"time_format": "excel"}, "2023-03-04 12:00:00", ""),
        ([44989, 45003], {"time_format": "number"}, "44989", ""),
        (["Spring", "Autumn"], {"time_format": "order"}, "Spring", "by the alphabet"),
    ],
)
def test_the_first_time_and_any_warning(given, stated, expected, warning):
    found, warned = read(given, **stated)
    assert found[0] == expected
    assert warning in warned and bool(warned) == bool(warning)


def test_labels_are_steps_in_their_natural_order():
    labels = ["2024 week 2", "2023 week 10", "2023 week 9", "2024 week 2"]
    assert as_times(labels, str, Style(time_format="order")).values.tolist() == [3, 2, 1, 3]


@pytest.mark.parametrize(
    ("given", "formats"),
    [
        (["01/02/2024", "03/04/2024"], {"%d/%m/%Y", "%m/%d/%Y"}),
        (["23-03-04", "23-03-18"], {"%y-%m-%d", "%d-%m-%y"}),
        (["04032023", "01042023"], {"%d%m%Y", "%m%d%Y", "number"}),
        (["2005/06"], {"number", "%Y/%m"}),
        (["2023 week 9", "2023 week 10"], {"order"}),
    ],
)
def test_each_format_that_fits_is_proposed_and_reads(given, formats):
    with pytest.raises(InputError) as refusal:
        read(given)
    assert {proposal["time_format"] for proposal in refusal.value.proposals} == formats
    readings = {tuple(read(given, **proposal)[0]) for proposal in refusal.value.proposals}
    assert len(readings) == len(formats)


@pytest.mark.parametrize(
    ("given", "stated", "message"),
    [
        (["13/02/2024", "02/13/2024"], {}, "Row 1 .* one way"),
        (["2024-02-30"], {}, "no date"),
        (["2024-02-03", "soon"], {}, "Row 1 .* no date"),
        ([1, 2, "2024-02-03"], {}, "among numbers"),
        ([1.0, np.nan], {}, "Row 1 has no time"),
        (["2024-01-02", "2024-03-04", "13/05/2024"], {}, "spreadsheet may have swapped"),
        (["13/02/2024"], {"dayfirst": False}, "does not fit dayfirst"),
        (["13/02/2024"], {"time_format": "%m/%d/%Y"}, "no date under"),
        (["13/02"], {"time_format": "%d/%m"}, "has no year"),
        (["1/2/2024"], {"time_format": "%m/%d/%Y", "dayfirst": True}, "disagree"),
        (["1"], {"time_format": "exel"}, "Did you mean"),
    ],
)
def test_unclear_times_are_refused(given, stated, message):
    with pytest.raises(InputError, match=message):
        read(given, **stated)
