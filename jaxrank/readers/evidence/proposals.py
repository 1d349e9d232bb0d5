"""The options that a table's values speak for, the likeliest first."""

from typing import Any

from jaxrank.readers import words
from jaxrank.readers.evidence import hints, wide
from jaxrank.readers.evidence.long import long_readings
from jaxrank.readers.evidence.measures import measures_of
from jaxrank.readers.evidence.profile import Profile, profile_of
from jaxrank.readers.evidence.results import by_fate, results_of, with_owner_left
from jaxrank.readers.evidence.sides import Sides, are_titled_by_fate, between, sides_of
from jaxrank.readers.grid import Grid
from jaxrank.readers.options import Options

_Options = dict[str, Any]


def proposals(grid: Grid, options: Options, titled_sides: list[str]) -> list[_Options]:
    """They come from the first family of layouts that fits and that `options` leave open.

    `titled_sides` names the two sides of matches, where their titles or the user did.
    """
    profile = profile_of(grid, options)
    if not profile.rows:
        return []
    sides = _sides(profile, options, titled_sides)
    of_matches = _of_matches(profile, sides, options) if sides else []
    long = long_readings(profile, options)
    plain_long = [reading.options for reading in long if long[0].plain]
    if sides and not sides.others:
        # Peers who rank each other share their names too.
        peers = plain_long if not sides.picks and not measures_of(profile, sides) else []
        bare = _bare_sides(profile, sides, titled_sides)
        families = [peers, of_matches, bare + (wide.of_names(profile) if bare else [])]
    else:
        one_spare = sides and len(sides.others) == 1 and measures_of(profile, sides)
        families = [
            of_matches if sides and (sides.picks or titled_sides) else [],
            wide.of_names(profile) + (of_matches if one_spare else []),
            wide.ranks_by_row(profile) + wide.ranks_by_item(profile) if not options.scored else [],
            [reading.options for reading in long],
            wide.scores(profile, options),
        ]
    header = {} if profile.headed else {"header": False}
    for family in families:
        if found := [own | header for own in family if _allowed(own, profile, options)]:
            return found
    return []


def _sides(profile: Profile, options: Options, titled_sides: list[str]) -> Sides | None:
    named = [column for name in titled_sides if (column := profile.named(name))]
    stated = options.columns.keys() & {"left", "right"}
    found = None if stated and len(named) == 2 else sides_of(profile)
    if len(named) == 2 and (found is None or {found.left, found.right} == set(named)):
        sides = between(named[0], named[1], profile)
        in_file_order = stated or named[0].at < named[1].at
        return sides if in_file_order else between(named[1], named[0], profile)
    return found and with_owner_left(found)


def _of_matches(profile: Profile, sides: Sides, options: Options) -> list[_Options]:
    results = [{}] if options.scores or options.wins else results_of(profile, sides)
    found = [{"left": sides.left.name, "right": sides.right.name} | own for own in results]
    if are_titled_by_fate(sides.left, sides.right) and "left" not in options.columns:
        found = by_fate(sides)
    return [_as_pairs(profile, own) for own in found]


def _as_pairs(profile: Profile, roles: _Options) -> _Options:
    judged = any(words.has_role(column.title, "ranker") for column in profile.columns)
    return {"layout": "pairs"} | roles | ({} if judged else {"independent": True})


def _bare_sides(profile: Profile, sides: Sides, titled_sides: list[str]) -> list[_Options]:
    """With no result, the columns may be the winners and the losers. Home and away are not."""
    named = titled_sides or hints.of_opponent(sides.right)
    if named or sides.picks or measures_of(profile, sides):
        return []
    return [_as_pairs(profile, own) for own in by_fate(sides)]


def _allowed(proposal: _Options, profile: Profile, options: Options) -> bool:
    """Whether it keeps to what the user stated."""
    if options.layout not in (None, proposal["layout"]):
        return False
    return all(
        profile.named(proposal[role]) is profile.named(name)
        for role, name in options.columns.items()
        if role in proposal
    )
