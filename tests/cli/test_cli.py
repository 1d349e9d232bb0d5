import inspect
import io
import json
import os
import subprocess
import sys

import pandas as pd
import pytest

import jaxrank
from jaxrank.cli import folder, parser
from jaxrank.cli.main import main
from jaxrank.model.specification import MODELS
from tests.helpers import DATA, ROOT, nfl_fit, python

# The command prints it, and whether a short fit gets one varies with the processor.
pytestmark = pytest.mark.filterwarnings("default::jaxrank.ConvergenceWarning")

NFL = [str(ROOT / "jaxrank/datasets/nfl_ranks.csv"), "--unranked", "below"]
COVARIATES = ["--covariates", str(ROOT / "jaxrank/datasets/nfl_covariates.csv")]


@pytest.fixture
def run(capsys):
    def command(*arguments):
        return main([str(argument) for argument in arguments]), *capsys.readouterr()

    return command


def test_demo(run):
    code, out, err = run("demo")
    assert code == 0 and "sampling" in err and "sampling" not in out
    for expected in ("Andrew Luck ranks first", "rank_lower", "expert_13", "TD"):
        assert expected in out


def test_fit_writes_results_and_never_overwrites_unasked(run, tmp_path):
    command = ["fit", *NFL, *COVARIATES, "--no-progress", "--out", tmp_path]
    code, out, _ = run(*command, "--format", "csv")
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out), index_col=0), nfl_fit().ranking())
    assert code == 0 and {"report.html", "ranking.csv", "coefficients.csv", "fit.nc"} <= {
        p.name for p in tmp_path.iterdir()
    }
    before = (tmp_path / "fit.nc").read_bytes()
    code, _, err = run(*command)
    assert code == 2 and "--overwrite" in err and (tmp_path / "fit.nc").read_bytes() == before
    _, out, _ = run(
        *command,
        "--overwrite",
        "--format",
        "json",
        "--prior",
        "tau_alpha=2,nu_beta=inf",
        "--draws",
        50,
    )
    assert json.loads(out)["ranking"][0]["item"] == "Andrew Luck"
    assert jaxrank.load(tmp_path / "fit.nc").settings["prior"] == jaxrank.Prior(
        tau_alpha=2, nu_beta=float("inf")
    )


@pytest.mark.slow
def test_fit_prints_the_camps(run, tmp_path):
    truth = jaxrank.simulate.mixture("I")
    lists = truth.rankings._data.lists
    pd.DataFrame(truth.covariates.index.to_numpy()[lists.item].reshape(100, 20)).to_csv(
        tmp_path / "r.csv", index=False, header=False
    )
    truth.covariates.to_csv(tmp_path / "x.csv")
    _, out, _ = run(
        "fit",
        tmp_path / "r.csv",
        "--covariates",
        tmp_path / "x.csv",
        "--model",
        "barcm",
        "--chains",
        8,
        "--draws",
        100,
    )
    assert "form 3 camps" in out and "Camp 3: " in out


@pytest.mark.portable
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", NFL[0]], "--unranked below"),
        (["fit", "absent.csv"], "Cannot read absent.csv"),
        (["fit", *NFL, "--model", "barw"], "Did you mean 'barcw'"),
        (["fit", *NFL, "--prior", "tau=1"], "tau_alpha"),
        (["fit", *NFL, "--chains", "x"], "invalid int"),
        (["aggregate", *NFL, "--colour"], "unrecognized"),
        (["sweep", NFL[0]], "not valid TOML"),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_2(run, arguments, message):
    code, out, err = run(*arguments)
    assert (code, out, err.count("\n")) == (2, "", 1) and message in err


def test_check_explains_the_file(run):
    code, out, _ = run("check", NFL[0], *COVARIATES)
    assert code == 0
    for expected in (
        "24 items by 13 rankers",
        "a row per item",
        "expert_1: Andrew Luck > Aaron Rodgers",
        "--unranked below",
        "11 covariates",
    ):
        assert expected in out


def test_labels_cannot_drive_a_terminal_or_a_spreadsheet(run, tmp_path):
    (tmp_path / "r.csv").write_text("judge,=1+1,\x1b[2JB\nx,1,2\n")
    for arguments in (
        ["check"],
        ["aggregate"],
        ["aggregate", "--format", "json"],
        ["aggregate", "--format", "csv"],
    ):
        code, out, _ = run(*arguments, tmp_path / "r.csv")
        assert code == 0 and "\x1b" not in out
    assert out.splitlines()[1] == "'=1+1,1,1.0"


def test_every_option_has_a_flag():
    for function, flags in ((jaxrank.read_rankings, parser.READING), (jaxrank.fit, parser.FITTING)):
        keywords = {
            p.name
            for p in inspect.signature(function).parameters.values()
            if p.kind is p.KEYWORD_ONLY
        }
        assert keywords - set(parser.COVARIATES) == set(flags)


def test_commands_that_do_not_sample_do_not_import_jax():
    code = (
        f"import sys; from jaxrank.cli.main import main; main(['check', *{NFL}]); "
        f"main(['aggregate', *{NFL}]); print('jax' in sys.modules)"
    )
    assert python(code).endswith("False\n")


def test_a_small_fit_does_not_wait_for_scipy_s_parts():
    code = (
        "import sys, jaxrank; print(jaxrank.fit(*jaxrank.datasets.nfl(), model='barcw')); "
        "print({'scipy.sparse', 'scipy.special'} & set(sys.modules))"
    )
    assert python(code).endswith("set()\n")


@pytest.fixture
def no_sampling(monkeypatch):
    monkeypatch.setattr(
        jaxrank, "fit", lambda *_, **__: jaxrank.load(DATA / "fit_v1.nc"), raising=False
    )


def refuse(*_, **__):
    raise OSError(28, "No space left on device")


def test_an_unwritable_folder_is_found_before_sampling(run, tmp_path, monkeypatch):
    monkeypatch.setattr(jaxrank, "fit", None, raising=False)
    monkeypatch.setattr(folder.tempfile, "TemporaryFile", refuse)
    code, _, err = run("demo", "--out", tmp_path)
    assert code == 2 and "Cannot write to the folder" in err


def test_the_answer_is_printed_though_the_folder_fills_up(run, tmp_path, monkeypatch, no_sampling):
    monkeypatch.setattr("os.fsync", refuse)
    code, out, err = run("demo", "--out", tmp_path)
    assert code == 2 and "ranks first" in out and "No space left" in err


def command(*arguments, stdout, **environment):
    line = [sys.executable, "-m", "jaxrank", *map(str, arguments)]
    return subprocess.run(line, stdout=stdout, stderr=subprocess.PIPE, env=os.environ | environment)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_gets_one_line():
    with open("/dev/full", "w") as full:
        done = command("aggregate", *NFL, stdout=full)
    assert (done.returncode, done.stderr.count(b"\n")) == (2, 1) and b"disk is full" in done.stderr


def test_redirected_csv_keeps_its_labels_under_a_code_page(tmp_path):
    (tmp_path / "r.csv").write_text("judge,名前,B\nx,1,2\n", encoding="utf-8")
    arguments = "aggregate", tmp_path / "r.csv", "--format", "csv"
    done = command(*arguments, stdout=subprocess.PIPE, PYTHONIOENCODING="cp1252")
    assert "名前,1" in done.stdout.decode()


def test_help_explains_the_models_which_may_be_in_capitals(capsys):
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    shown = capsys.readouterr().out
    assert "example:" in shown and all(f"\n  {model} " in shown for model in MODELS)
    assert jaxrank.mcmc.make_problem(*jaxrank.datasets.nfl(), model="BARCW").weighted


def test_a_second_run_is_kept_out_of_a_folder_in_use(run, tmp_path):
    with folder.claimed(tmp_path, overwrite=False):
        code, _, err = run("demo", "--out", tmp_path, "--overwrite")
    assert code == 2 and "Another run is writing" in err and not list(tmp_path.iterdir())


def test_ctrl_c_that_a_library_turns_into_an_error_is_still_an_interruption():
    code = """
import signal, sys
from jaxrank.cli import commands, main
signal.signal(signal.SIGINT, signal.default_int_handler)
def importing(options):
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        raise ImportError("initialization failed") from None
commands.demo, sys.argv = importing, ["jaxrank", "demo"]
print(main.program())
"""
    assert python(code) == "130\n"
