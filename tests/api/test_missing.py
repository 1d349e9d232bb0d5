"""Covariates with gaps."""

import numpy as np
import pandas as pd
import pytest

import jaxrank
from jaxrank import DataWarning, InputError
from jaxrank.cli.main import main
from jaxrank.rankings.covariates import prepare_covariates
from tests.helpers import ROOT, quiet_fit


def test_a_number_gets_its_mean_and_a_category_a_level(tmp_path):
    (tmp_path / "x.csv").write_text("item,size,kind,age\nP,1,u,5\nQ,,v,6\nR,5,,7\nS,3,u,9\n")
    with pytest.raises(InputError, match='missing="keep"'):
        jaxrank.read_covariates(tmp_path / "x.csv")
    table = jaxrank.read_covariates(tmp_path / "x.csv", missing="keep")
    with pytest.raises(InputError, match='missing="fill"'):
        prepare_covariates(table, table.index)
    with pytest.warns(DataWarning, match="2 items in the covariates 'size', 'kind'"):
        coded = prepare_covariates(table, table.index, fills=True)
    assert coded.names.tolist() == ["size", "size[missing]", "kind[v]", "kind[missing]", "age"]
    raw = coded.values * coded.sd + coded.mean
    np.testing.assert_allclose(raw[1:3], [[3, 1, 1, 0, 6], [5, 0, 0, 1, 7]], atol=1e-12)
    with pytest.warns(DataWarning, match="'age'"):
        new = coded.code(table.assign(age=np.nan))[1]
    np.testing.assert_allclose(new, coded.values * [1, 1, 1, 1, 0], atol=1e-12)


@pytest.mark.filterwarnings("default::jaxrank.DataWarning")  # the command prints it
def test_a_saved_fit_predicts_with_gaps_and_the_shell_takes_them(tmp_path, capsys):
    rankings, covariates = jaxrank.datasets.nfl()
    covariates = covariates.iloc[:, 1:].astype(float)
    covariates.iloc[3, 0] = np.nan
    quiet_fit(rankings, covariates, missing="fill", draws=50).save(tmp_path / "fit.nc")
    fit = jaxrank.load(tmp_path / "fit.nc")
    assert "Filled the gaps" in fit.data_warnings[0]
    with pytest.warns(DataWarning, match="Filled"):
        assert fit.predict(pd.DataFrame(np.nan, ["new"], covariates.columns))["new"].sum() == 1
    covariates.to_csv(tmp_path / "x.csv")
    command = ["check", str(ROOT / "jaxrank/datasets/nfl_ranks.csv"), "--covariates"]
    assert main([*command, str(tmp_path / "x.csv")]) == 2
    assert "pass --missing fill" in capsys.readouterr().err
    assert main([*command, str(tmp_path / "x.csv"), "--missing", "fill"]) == 0


@pytest.mark.filterwarnings("ignore:Filled")
@pytest.mark.parametrize("levels", [[1, 2, 3], pd.date_range("2024-01-01", periods=3)])
def test_levels_that_are_no_text_are_coded_beside_a_gap(levels):
    table = pd.DataFrame({"kind": pd.Categorical.from_codes([0, 1, -1, 1, 2], levels)})
    coded = prepare_covariates(table, table.index, fills=True)
    np.testing.assert_array_equal(coded.values > 0, np.eye(4, dtype=bool)[[0, 1, 3, 1, 2], 1:])
    np.testing.assert_allclose(coded.code(table)[1], coded.values)
