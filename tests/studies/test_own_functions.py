"""Studies with the user's generators, methods and metrics."""

import functools
import inspect
import shutil
import sys
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jaxrank
from jaxrank import DataWarning, InputError, Prior
from jaxrank.cli.main import main
from jaxrank.studies.config import read_config
from tests.helpers import DATA, ROOT, python
from tests.studies.own import CALLS, STUDY, WINS, best, panel, same, wins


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
        ("metric", lambda: "good", "metric 'best' returned a value of type str, but must return"),
        ("metric", lambda: {"a": np.ones(2)}, "metric 'best' returned a value of type ndarray"),
    ],
)
def test_a_function_fails_its_own_replicate_and_a_rerun_mends_it(sweep, role, wrong, message):
    study = {"methods": [WINS], "data": {"generator": panel}}
    flawed = {
        "generator": {"data": {"generator": sometimes(panel, wrong)}},
        "method": {"methods": [WINS | {"function": sometimes(wins, wrong)}]},
        "metric": {"metrics": {"best": sometimes(best, wrong)}},
    }
    with pytest.warns(DataWarning, match=f"1 replicate failed.*{message}"):
        results = sweep(**study | flawed[role])
    assert results.query("metric == 'failed'")["replicate"].tolist() == [1]
    assert results.query("metric == 'best'")["replicate"].tolist() == [0, 2]
    mended = sweep(**study)
    assert CALLS == ["panel", "wins", "best"]
    same(mended, sweep("whole", **study))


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


def test_ctrl_c_inside_a_method_s_fit_stops_the_study(sweep, tmp_path):
    def interrupted(rankings, covariates):
        run = jaxrank.load(DATA / "fit_v3.nc")._run
        longer = run.job.schedule._replace(draws=run.job.schedule.draws + 1)
        return jaxrank.Fit(replace(run, job=replace(run.job, schedule=longer)))

    with pytest.raises(KeyboardInterrupt):
        sweep(methods=[{"name": "mine", "function": interrupted}])
    assert jaxrank.load_sweep(tmp_path / "out").empty


def test_a_method_s_own_fits_show_no_bars_beside_the_study_s(tmp_path, capsys):
    def own_fit(rankings, covariates):
        return jaxrank.fit(rankings, model="bar", chains=1, warmup=5, draws=5)

    study = STUDY | {"replicates": 1, "methods": [{"name": "mine", "function": own_fit}]}
    assert "kendall" in set(jaxrank.sweep(study, tmp_path)["metric"])
    shown = capsys.readouterr().err
    assert "task" in shown and "sweep" not in shown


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
