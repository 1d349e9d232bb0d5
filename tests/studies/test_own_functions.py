"""Studies with the user's generators, methods and metrics, and folders that grow."""

import functools
import inspect
import json
import shutil
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest

import jaxrank
from jaxrank import DataWarning, InputError, Prior, Rankings
from jaxrank.cli.main import main
from jaxrank.studies import report
from jaxrank.studies.config import read_config
from tests.helpers import DATA, ROOT, python

CALLS = []


def panel(seed, rankers=5, missing=0.3):
    CALLS.append("panel")
    rng = np.random.default_rng(seed)
    scores = pd.Series(rng.normal(size=6), [*"abcdef"])
    seen = pd.DataFrame(scores.to_numpy() + rng.normal(size=(rankers, 6)), columns=scores.index)
    seen = seen.mask(rng.random(seen.shape) < missing)
    return Rankings.from_scores(seen, unranked="unknown"), None, scores


def wins(rankings, covariates, power=1):
    CALLS.append("wins")
    return rankings.to_pairs()["winner"].value_counts().reindex(rankings.items).fillna(0) ** power


def best(result, truth):
    CALLS.append("best")
    scores = result if isinstance(result, pd.Series) else result.ranking()["score"]
    return scores.idxmax() == truth.idxmax()


def spread(result, truth):
    CALLS.append("spread")
    if not isinstance(result, pd.Series):
        return {"fitted": result.posterior["score"].std(), "true": truth.std(), "other": None}
    return None


WINS = {"name": "wins", "function": wins}
STUDY = {
    "replicates": 3,
    "methods": ["borda", WINS],
    "data": {"generator": panel, "rankers": [4, 8]},
    "metrics": {"best": best},
    "sampler": {"chains": 2, "warmup": 20, "draws": 30},
}


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    """Without the report, which has its own tests and takes most of the time."""
    monkeypatch.setattr(report, "write_report", lambda *arguments: None)

    def run(folder="out", **changes):
        CALLS.clear()
        return jaxrank.sweep(STUDY | changes, tmp_path / folder, progress=False)

    return run


def same(one, other):
    pd.testing.assert_frame_equal(one, other, check_exact=True)


def test_every_method_meets_the_same_data_and_every_metric_its_result(sweep):
    met = []

    def record(result, truth):
        met.append((type(result), truth["a"]))

    results = sweep(metrics={"best": best, "record": record})
    assert list(results.columns[:3]) == ["rankers", "method", "prior"]
    assert results.groupby(["method", "metric"]).size().to_dict() == {
        (method, metric): 6 for method in ("borda", "wins") for metric in ("best", "kendall")
    }
    assert met[:6] == met[6:] and len(set(met)) == 6 and met[0][0] is pd.Series


def test_the_built_in_metric_is_the_distance_from_the_true_scores(sweep):
    def distance(result, truth):
        return jaxrank.metrics.kendall_distance(result, truth)

    values = sweep(metrics={"distance": distance}).groupby("metric")["value"].apply(list)
    assert values["distance"] == values["kendall"] and 0 < np.mean(values["kendall"]) < 0.4


@pytest.mark.parametrize(
    ("wrap", "metrics"),
    [
        (lambda scores: {"score": scores.to_numpy()}, {"kendall"}),
        (lambda scores: scores.rename("score").to_frame(), {"kendall"}),
        (
            lambda scores: scores.rename_axis("item").rename("score").to_frame().to_xarray(),
            {"kendall"},
        ),
        (lambda scores: {"effect": 1}, set()),
    ],
)
def test_the_truth_may_be_anything(sweep, wrap, metrics):
    def generator(seed):
        rankings, _, scores = panel(seed)
        return rankings, None, wrap(scores)

    results = sweep(data={"generator": generator}, metrics={})
    assert set(results["metric"]) == metrics
    if metrics:
        same(results, sweep("plain", data={"generator": panel}, metrics={}))


def test_a_scenario_is_a_generator_like_any_other(sweep):
    def noise(result, truth):
        return truth.noise.mean()

    for data in (
        {"generator": "jaxrank.simulate:mixture", "name": "I", "shares": [[1, 1]]},
        {"scenario": "I", "shares": [1, 1]},
    ):
        data |= {"items": 5, "rankers": 4, "noise": 3}
        results = sweep(str(len(data)), data=data, metrics={"noise": noise})
        assert set(results.query("metric == 'noise'")["value"]) == {3}
        assert set(results["shares"]) == {"1/1"} and "kendall" in set(results["metric"])


def sometimes(function, wrong):
    """It goes wrong at its second call."""
    calls = []

    @functools.wraps(function)
    def flawed(*arguments, **keywords):
        calls.append(None)
        return wrong() if len(calls) == 2 else function(*arguments, **keywords)

    return flawed


@pytest.mark.parametrize(
    ("role", "wrong", "message"),
    [
        (
            "generator",
            lambda: 1 / 0,
            r"generator 'panel' raised ZeroDivisionError.*functions.py, line",
        ),
        ("generator", lambda: panel(0)[:2], "generator 'panel' returned a tuple of 2, but must"),
        (
            "generator",
            lambda: (*panel(0)[:2], pd.Series([1.0])),
            "'panel' gave true scores without",
        ),
        ("method", sys.exit, "method 'wins' raised SystemExit"),
        ("method", lambda: [1, 2], "method 'wins' returned a list of 2, but must return a pandas"),
        ("method", lambda: pd.Series({"a": 1}), "'wins' gave scores without a number for the item"),
        ("method", lambda: pd.Series({"a": "x"}), "'wins' gave scores that are not one number"),
        ("metric", lambda: "good", "metric 'best' returned a str, but must return a number"),
        ("metric", lambda: {"a": np.ones(2)}, "metric 'best' returned a ndarray"),
    ],
)
def test_a_function_fails_its_own_replicate_and_a_rerun_mends_it(sweep, role, wrong, message):
    study = {"methods": [WINS], "data": {"generator": panel}}
    flawed = {
        "generator": {"data": {"generator": sometimes(panel, wrong)}},
        "method": {"methods": [WINS | {"function": sometimes(wins, wrong)}]},
        "metric": {"metrics": {"best": sometimes(best, wrong)}},
    }
    with pytest.warns(DataWarning, match=f"1 replicates failed.*{message}"):
        results = sweep(**study | flawed[role])
    assert results.query("metric == 'failed'")["replicate"].tolist() == [1]
    assert results.query("metric == 'best'")["replicate"].tolist() == [0, 2]
    mended = sweep(**study)
    assert CALLS == ["panel", "wins", "best"]
    same(mended, sweep("whole", **study))


def test_a_folder_grows_by_the_missing_work_alone(sweep):
    steps = [
        ({"replicates": 27}, {"panel": 96, "wins": 48, "best": 96}),
        ({"data": STUDY["data"] | {"rankers": [3, 4, 8]}}, {"panel": 54, "wins": 27, "best": 54}),
        ({"methods": ["mc3", "borda", WINS]}, {"panel": 81, "best": 81}),
        ({"metrics": {"spread": spread, "best": best}}, {"panel": 243, "wins": 81, "spread": 243}),
        ({}, {}),
    ]
    results, changes = sweep(), {}
    for change, calls in steps:
        before, changes = results, changes | change
        results = sweep(**changes)
        assert pd.Series(CALLS, dtype=object).value_counts().to_dict() == calls
        assert len(before.merge(results)) == len(before)
    same(results, sweep("whole", **changes))
    assert len(sweep()) == len(results) and not CALLS  # a smaller config loses nothing


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 2}, "seed: it was 0, and is now 2"),
        ({"data": {"generator": lambda seed: None}}, "generator of its data: that was 'panel'"),
        (
            {"data": {"generator": panel, "rankers": 4.0}},
            "type of rankers: it was 4, and is now 4.0",
        ),
        ({"methods": [WINS | {"power": 2}]}, "method 'wins': power was the default, and is now 2"),
        ({"methods": [WINS | {"function": best}]}, "function was 'wins', and is now 'best'"),
        ({"metrics": {"best": spread}}, "metric 'best': its function was 'best', and is now"),
        ({"metrics": {"kendall": best}}, "metric 'kendall': that was the built-in one"),
    ],
)
def test_a_changed_meaning_is_refused_by_name(sweep, tmp_path, change, message):
    results, manifest = sweep(), (tmp_path / "out/study.json").read_text()
    with pytest.raises(InputError, match=message):
        sweep(**change)
    assert (tmp_path / "out/study.json").read_text() == manifest
    same(jaxrank.load_sweep(tmp_path / "out"), results)


def test_what_never_gave_a_result_may_change(sweep):
    with pytest.warns(DataWarning, match="6 replicates failed"):
        sweep(methods=["borda", WINS | {"function": lambda rankings, covariates: None}])
    same(sweep(), sweep("whole"))


def test_a_changed_source_is_warned_of_and_the_rows_stay(sweep, tmp_path):
    results = sweep()

    def best(result, truth):
        return 7

    with pytest.warns(DataWarning, match="The metric 'best' has changed its source"):
        same(sweep(metrics={"best": best}), results)
    assert json.loads((tmp_path / "out/study.json").read_text())["notes"]


def test_a_generator_that_ignores_its_seed_is_warned_of(sweep):
    seeds = iter(range(99))
    with pytest.warns(DataWarning, match="met different data in 3 replicates"):
        sweep(data={"generator": lambda seed: panel(next(seeds))})


def test_an_own_metric_replaces_the_built_in_one_of_its_name(sweep):
    results = sweep(metrics={"kendall": lambda result, truth: 7})
    assert results["value"].tolist() == [7] * 12


def labels(*methods, **config):
    study = read_config(STUDY | config | {"methods": list(methods)})
    return [method.label for method in study.methods]


def test_methods_that_differ_get_different_labels():
    paper = {"name": "barc", "moves": "paper"}
    assert labels("barc", paper) == ["barc", "barc/moves=paper"]
    assert labels(paper) == ["barc"]  # as in earlier releases
    assert labels(*({"name": "barcm", "clusters": k, "draws": 9} for k in (2, 3))) == [
        "barcm/clusters=2",
        "barcm/clusters=3",
    ]
    assert labels(
        "barc", {"name": "barc", "prior": Prior(tau_alpha=2)}, paper | {"label": "old"}
    ) == [
        "barc",
        "barc/tau_alpha=2.0",
        "old",
    ]
    assert labels(WINS, WINS | {"power": 2}) == ["wins", "wins/power=2"]
    assert labels({"name": "mine", "model": "barcw"}, {"name": "bar", "seed": 1}) == ["mine", "bar"]
    assert labels("barc", "barcm", sampler={"clusters": 3}) == ["barc", "barcm"]


def test_a_method_takes_every_option_of_fit():
    others = {"rankings", "covariates", "checkpoint", "progress"}
    parameters = inspect.signature(jaxrank.fit).parameters.values()
    options = {one.name: one.default for one in parameters if one.name not in others}
    assert labels({"name": "all"} | options) == ["all"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"methods": ["barc", {"name": "barc", "thin": 1}]}, "'barc' is listed twice"),
        (
            {"methods": ["borda", {"name": "mc1", "label": "borda"}]},
            "Two methods are called 'borda'",
        ),
        ({"methods": [{"name": "barc", "clusters": 2}]}, "clusters= needs a mixture"),
        ({"methods": [{"name": "barc", "checkpoint": "a"}]}, "checkpoint has no use here"),
        (
            {"methods": [WINS | {"chains": 2}]},
            r"cannot be called as wins\(rankings, covariates, chains",
        ),
        ({"methods": [WINS | {"function": "wins"}]}, 'Write "module:name"'),
        ({"methods": [WINS | {"function": "no_such_module:f"}]}, "Put it beside the config"),
        ({"metrics": {"m": "json:no_such_name"}}, r"In \[metrics\]: The module 'json' has no"),
        ({"metrics": {"m": 3}}, "3 is no function"),
        ({"metrics": {"failed": best}}, "cannot be called 'failed'"),
        ({"data": {"generator": panel, "ranker": 3}}, "unexpected keyword argument 'ranker'"),
        ({"data": {"generator": panel, "scenario": 1}}, "both a generator and a scenario"),
        ({"data": {"generator": panel, "method": 1}}, "'method' has a meaning of its own"),
        ({"data": {"generator": panel, "rankers": pd.Series([1])}}, "rankers has a Series"),
        ({"data": {"scenario": 1, "shares": [1, 2]}}, "The scenario 1 has no shares"),
    ],
)
def test_a_bad_config_is_refused_before_any_work(sweep, tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        sweep(**change)
    assert not (tmp_path / "out").exists() and not CALLS


def test_a_toml_file_finds_the_module_beside_it_and_its_folder_imports_nothing(tmp_path, capsys):
    shutil.copy(ROOT / "configs/own_study.py", tmp_path / "beside.py")
    text = (ROOT / "configs/own_study.toml").read_text().replace("own_study:", "beside:")
    (tmp_path / "a.toml").write_text(text.replace("= 100", "= 2").replace(', "bar"]', "]"))
    assert main(["sweep", str(tmp_path / "a.toml"), "--out", str(tmp_path / "out")]) == 0
    assert "finds_the_best" in capsys.readouterr().out and str(tmp_path) not in sys.path
    code = f"""
import sys, jaxrank
sys.path.insert(0, {str(tmp_path)!r})
rows = len(jaxrank.load_sweep({str(tmp_path / "out")!r}))
print(rows, "beside" in sys.modules, "jax" in sys.modules)
"""
    assert python(code) == "48 False False\n"


@pytest.mark.portable
@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_folder_of_an_earlier_version_grows(sweep, tmp_path, version):
    folder = shutil.copytree(DATA / f"sweep_v{version}", tmp_path / "out")
    config = json.loads((folder / "study.json").read_text())["config"]
    saved = pd.read_csv(folder / "results.csv", dtype=str, keep_default_na=False)
    assert jaxrank.load_sweep(folder).astype(str).values.tolist() == saved.values.tolist()
    larger = config | {"replicates": 3, "methods": ["borda", WINS], "metrics": {}}
    same(sweep(**larger), sweep("whole", **larger))
    assert json.loads((folder / "study.json").read_text())["version"] == 4


def test_version_4_folder_opens():
    saved = pd.read_csv(DATA / "sweep_v4/results.csv", dtype=str, keep_default_na=False)
    results = jaxrank.load_sweep(DATA / "sweep_v4")
    assert results.astype(str).values.tolist() == saved.values.tolist()
    assert {"finds_the_best", "kendall", "coverage"} <= set(results["metric"])


def test_a_fit_that_is_refused_fails_its_own_replicate(sweep):
    def generator(seed):
        return panel(seed, rankers=1 if len(CALLS) == 1 else 5, missing=0)

    methods = [
        {"name": "barcm", "clusters": 2, "label": "camps", "sampler": "marginal", "moves": "paper"}
    ]
    with pytest.warns(DataWarning, match="3 replicates failed"):
        errors = sweep(methods=methods, data={"generator": generator})["error"]
    assert ["more than the 1 rankers" in error for error in errors] == [False, True, False]
    assert errors[0].startswith("The method 'camps' raised InputError: sampler=")


NOTEBOOK = """
import sys, time, warnings
import numpy as np, pandas as pd, jaxrank
warnings.simplefilter("error", jaxrank.DataWarning)

def panel(seed, rankers):
    rng = np.random.default_rng(seed)
    scores = pd.Series(rng.normal(size=7))
    seen = scores.to_numpy() + rng.normal(size=(rankers, 7))
    seen[rng.random(seen.shape) < 0.4] = np.nan
    time.sleep(0.01)
    return jaxrank.Rankings.from_scores(seen, unranked="unknown"), None, scores

def thurstone(rankings, covariates):
    return jaxrank.aggregate(rankings, "mc3")["score"]

def error(result, truth):
    scores = result if isinstance(result, pd.Series) else result.ranking()["score"]
    return {"squared": ((scores - truth + truth.mean()) ** 2).mean()}

folder, size, *address = sys.argv[1:]
study = {
    "replicates": 27,
    "methods": ["barcw", {"name": "mine", "function": thurstone}, "borda"],
    "data": {"generator": panel, "rankers": [6, 7]},
    "metrics": {"error": error, "first": lambda result, truth: truth[0]},
    "sampler": {"warmup": 50, "draws": 100},
}
if size == "pilot":
    study |= {"replicates": 3, "data": {"generator": panel, "rankers": 7}}
    del study["metrics"]["first"]
    study["methods"] = study["methods"][:2]
client = None
if address:
    from distributed import Client
    client = Client(*address)
jaxrank.sweep(study, folder, client=client, progress=False)
"""


@pytest.mark.slow
def test_killed_resumed_grown_and_on_dask_as_one_unbroken_run(tmp_path, dask):
    _, client, worker, _ = dask

    def command(folder, *rest):
        return [sys.executable, "-c", NOTEBOOK, str(tmp_path / folder), *rest]

    subprocess.run(command("whole", "full"), check=True)
    expected = jaxrank.load_sweep(tmp_path / "whole")
    assert "failed" not in set(expected["metric"])

    subprocess.run(command("broken", "pilot"), check=True)
    with subprocess.Popen(command("broken", "full")) as process:
        while process.poll() is None and len(list(tmp_path.glob("broken/parts/*.csv"))) < 4:
            time.sleep(0.02)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert len(jaxrank.load_sweep(tmp_path / "broken")) < len(expected)
    worker(), worker()
    subprocess.run(command("broken", "full", client.scheduler.address), check=True)
    same(jaxrank.load_sweep(tmp_path / "broken"), expected)


@pytest.mark.slow
def test_dask_s_workers_need_not_have_the_module(sweep, tmp_path, dask):
    _, client, worker, _ = dask
    worker()
    results = jaxrank.sweep(STUDY, tmp_path / "far", client=client, progress=False)
    same(results, sweep())
    lock = threading.Lock()
    locked = STUDY | {"metrics": {"locked": lambda result, truth: lock.locked()}}
    with pytest.raises(InputError, match="The metric 'locked' cannot be sent to Dask"):
        jaxrank.sweep(locked, tmp_path / "far", client=client, progress=False)
