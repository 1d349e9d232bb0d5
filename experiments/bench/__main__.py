import argparse
import platform

from experiments.bench import (
    calibration,
    camps,
    categories,
    choices,
    collecting,
    drift,
    functions,
    gpu,
    kernels,
    laws,
    matches,
    mixing,
    mixtures,
    moves,
    rankers,
    reading,
    rivals,
    scaling,
    teams,
    tools,
)
from experiments.bench.common import CheckFailed, isolated

SECTIONS = {
    "rivals": rivals.report,
    "moves": moves.report,
    "mixing": mixing.report,
    "grid": scaling.report_grid,
    "chains": scaling.report_chains,
    "growth": scaling.report_growth,
    "sparse": scaling.report_sparse,
    "mixtures": mixtures.report,
    "camps": camps.report,
    "elections": camps.report_elections,
    "recovery": mixtures.report_recovery,
    "leaderboard": matches.report_peers,
    "votes": matches.report_growth,
    "categories": categories.report,
    "teams": teams.report,
    "doubles": teams.report_growth,
    "rankers": rankers.report,
    "choices": choices.report,
    "drift": drift.report,
    "weekly": drift.report_weekly,
    "histories": drift.report_coverage,
    "laws": laws.report,
    "collecting": collecting.report,
    "calibration": calibration.report,
    "short": calibration.report_short_chains,
    "report": tools.report_page,
    "starts": tools.report_starts,
    "reading": reading.report,
    "study": tools.report_study,
    "functions": functions.report,
    "kernels": kernels.report,
    "gpu": gpu.report,
}

parser = argparse.ArgumentParser(description="Run on an idle machine.")
parser.add_argument(
    "sections",
    nargs="*",
    default=[name for name in SECTIONS if name != "gpu"],
    help=", ".join(SECTIONS),
)
parser.add_argument("--ballots", help="a file of a few hundred top-k ballots, for `camps`")
parser.add_argument(
    "--election", action="append", default=[], help="a file of thousands of top-k ballots"
)
parser.add_argument(
    "--votes", help="a CSV of model_a, model_b, winner and any count, for `leaderboard`"
)
parser.add_argument(
    "--games", help="a CSV of date, left, right, winner and home, for `drift` and `weekly`"
)
parser.add_argument("--pairs", help="a CSV of left, right and winner, for `collecting`")
parser.add_argument(
    "--choices", help="a CSV of person, task, offer, chosen and attributes, for `choices`"
)
parser.add_argument(
    "--doubles", help="a CSV of date, left, right and winner, with ';' between names, for `teams`"
)
arguments = parser.parse_args()
files = {
    "camps": (arguments.ballots,),
    "elections": (arguments.election,),
    "functions": (arguments.election,),
    "leaderboard": (arguments.votes,),
    "drift": (arguments.games,),
    "weekly": (arguments.games,),
    "choices": (arguments.choices,),
    "teams": (arguments.doubles,),
    "collecting": (arguments.pairs,),
}
if unknown := set(arguments.sections) - set(SECTIONS):
    parser.error(f"unknown sections: {', '.join(unknown)}")
print(f"Python {platform.python_version()}, {isolated(tools.hardware)['text']}")
failures = []
for section in arguments.sections:
    try:
        SECTIONS[section](*files.get(section, ()))
    except CheckFailed as error:
        failures.append(str(error))
if failures:
    raise SystemExit("\n".join(failures))
