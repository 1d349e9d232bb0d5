"""A program written against a release keeps working."""

import copy
import json

import pytest

from tests import interface
from tests.helpers import DATA

RELEASES = {
    commit: json.loads((DATA / f"interface_{commit}.json").read_text(encoding="utf-8"))
    for commit in ("0edbe18", "ccd345e", "fe29676")
}
RELEASED = RELEASES["fe29676"]


def breaks(old, new):
    for name, parameters in old["names"].items():
        if (now := new["names"].get(name)) is None:
            yield name
            continue
        yield from (f"{name}({key})" for key in parameters if now.get(key) != parameters[key])
        yield from (f"{name}({key})" for key in now.keys() - parameters if not now[key]["default"])
    for kind in old.keys() - {"names"}:
        for name, entries in old[kind].items():
            yield from (f"{name}: {one}" for one in entries if one not in new[kind].get(name, []))


def test_the_released_interface_holds():
    now = interface.describe()
    assert [fault for old in RELEASES.values() for fault in breaks(old, now)] == []


@pytest.mark.parametrize(
    "change",
    [
        lambda now: now["names"].pop("Fit.tiers"),
        lambda now: now["names"]["fit"]["draws"].update(default="2000"),
        lambda now: now["names"]["plot.traces"]["ax"].update(place=None),
        lambda now: now["names"]["load"].update(mode={"place": 1, "default": None}),
        lambda now: now["columns"]["ranking"].remove("score_sd"),
        lambda now: now["flags"]["fit"].pop(),
        lambda now: now["choices"]["sweep: sampler"].remove("noise"),
        lambda now: now["outputs"]["files of fit_v5.nc"].remove("history.csv"),
    ],
)
def test_a_break_is_found(change):
    changed = copy.deepcopy(RELEASED)
    change(changed)
    assert len(list(breaks(RELEASED, changed))) == 1
