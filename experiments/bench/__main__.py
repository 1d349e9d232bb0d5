import argparse
import platform

from experiments.bench import camps, gpu, kernels, mixing, mixtures, moves, rivals, scaling, tools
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
    "recovery": mixtures.report_recovery,
    "starts": tools.report_starts,
    "reading": tools.report_reading,
    "study": tools.report_study,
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
parser.add_argument("--election", help="a file of thousands of top-k ballots, for `camps`")
arguments = parser.parse_args()
if unknown := set(arguments.sections) - set(SECTIONS):
    parser.error(f"unknown sections: {', '.join(unknown)}")
print(f"Python {platform.python_version()}, {isolated(tools.hardware)['text']}")
failures = []
for section in arguments.sections:
    try:
        SECTIONS[section](*(arguments.ballots, arguments.election) * (section == "camps"))
    except CheckFailed as error:
        failures.append(str(error))
if failures:
    raise SystemExit("\n".join(failures))
