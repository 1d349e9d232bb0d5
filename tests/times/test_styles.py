"""A column of dates in any style is read rightly or refused, whatever the machine's zone."""

import os
import random
import time

import pytest

from jaxrank import InputError
from jaxrank.times.reading import as_times
from jaxrank.times.values import Style
from tests.times.styles import random_moments, random_style

COLUMNS = 10 * int(os.environ.get("JAXRANK_FUZZ_ROUNDS", 40))


@pytest.fixture(params=["America/New_York", "Pacific/Auckland"])
def machine_zone(request):
    if not hasattr(time, "tzset"):
        pytest.skip("This system cannot change its zone.")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", request.param)
        time.tzset()
        yield
    time.tzset()


def read(texts, **stated):
    times = as_times(texts, str, Style(**stated), flag=lambda _: None)
    return times.shown(times.values).tolist()


def test_a_column_is_read_rightly_or_refused_with_its_format(machine_zone):
    refused = 0
    for seed in range(COLUMNS):
        rng = random.Random(seed)
        style = random_style(rng)
        moments = random_moments(rng)
        texts = [style.written(moment) for moment in moments]
        truth = [style.kept(moment) for moment in moments]
        try:
            assert read(texts) == truth, (seed, texts)
        except InputError as error:
            proposed = [read(texts, **proposal) for proposal in error.proposals]
            assert truth in proposed, (seed, texts)
            refused += 1
    assert 0 < refused < 0.2 * COLUMNS


def test_dayfirst_is_obeyed_or_refused(machine_zone):
    read_rightly = 0
    for seed in range(COLUMNS // 2):
        rng = random.Random(seed)
        order = rng.choice(["dmy", "mdy"])
        style = random_style(rng)._replace(order=order, year_digits=4)
        moments = random_moments(rng)
        try:
            found = read([style.written(moment) for moment in moments], dayfirst=order == "dmy")
        except InputError:
            continue
        assert found == [style.kept(moment) for moment in moments], (seed, style)
        read_rightly += 1
    assert read_rightly > 0.97 * (COLUMNS // 2)
