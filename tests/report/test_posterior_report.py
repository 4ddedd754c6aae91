import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import two_parameters as case
from matplotlib.figure import Figure

import rfaded_jax as rf
from rfaded_jax.cli.main import main
from rfaded_jax.posterior import posterior as result
from rfaded_jax.posterior.marginals import import_arviz

SAVED = Path(__file__).parents[1] / "saved" / "v1" / "posterior"


def test_report_and_json():
    posterior = case.posterior()
    text, record = str(posterior), json.loads(json.dumps(posterior.to_dict(), allow_nan=False))
    assert text.startswith("Converged: posterior of model ade on 15 samples")
    assert "k_beta ~ LogNormal(-0.5, 1)" in text
    assert "<table>" in posterior._repr_html_()
    assert record["divergences"] == posterior.stats["diverging"].sum()
    assert record["warnings"] == list(posterior.warnings)
    assert record["parameters"]["k_beta"]["mean"] == posterior.draws["k_beta"].mean()
    assert {"mean", "sd", "r_hat", "ess_bulk"} <= set(record["parameters"]["velocity"])


def test_arviz_reads_it():
    posterior, arviz = case.posterior(), import_arviz()
    data = posterior.to_arviz()
    assert float(arviz.ess(data)["k_beta"]) == pytest.approx(
        posterior.parameters["k_beta"].ess_bulk, rel=1e-3
    )
    assert list(arviz.summary(data).index) == ["k_beta", "velocity"]
    assert data["log_likelihood"]["c"].shape == (4, 750, 15)


def test_long_record_keeps_the_log_likelihood_of_some_draws(monkeypatch):
    whole = case.posterior().log_likelihood
    monkeypatch.setattr(result, "_MOST_ENTRIES", 7000)
    thinned = replace(case.posterior()).to_arviz()["log_likelihood"]["c"]
    assert thinned.size <= 7000
    np.testing.assert_allclose(thinned, whole[:, thinned["draw"].values])


def test_figures_show_the_draws():
    posterior = case.posterior()
    pairs, trace = posterior.plot_pairs(Figure()), posterior.plot_trace(Figure(), names=["velocity"])
    np.testing.assert_array_equal(pairs.axes[1].lines[0].get_ydata(), posterior.draws["velocity"].ravel())
    np.testing.assert_array_equal(trace.axes[0].lines[3].get_ydata(), posterior.draws["velocity"][3])
    with pytest.raises(rf.InputError, match="Unknown free parameter"):
        posterior.plot_pairs(Figure(), names=["tau"])


def test_command_that_does_not_converge_exits_3_and_saves_its_draws(tmp_path, capsys):
    case.plume().to_frame()[["x", "t", "c"]].to_csv(tmp_path / "plume.csv", index=False)
    flags = (
        "--model ade --noise gaussian --fix mass=10 --fix noise_absolute=0.4 --chains 2 --draws 12 --seed 5"
    )
    priors = [f"--prior={name}={spec}" for name, spec in case.PRIOR.items()]
    out = tmp_path / "out"
    assert (
        main(["sample", str(tmp_path / "plume.csv"), *flags.split(), *priors, "--json", "--out", str(out)])
        == 3
    )
    record, loaded, direct = (
        json.loads(capsys.readouterr().out),
        rf.load(out),
        case.sample(chains=2, draws=12, seed=5),
    )
    assert loaded.to_dict() == record
    assert {"predictive.png", "pairs.png", "trace.png"} <= {path.name for path in out.iterdir()}
    np.testing.assert_allclose(loaded.draws["k_beta"], direct.draws["k_beta"], rtol=1e-4)
    np.testing.assert_allclose(loaded.log_likelihood, direct.log_likelihood, atol=1e-3)
    stored = import_arviz().from_netcdf(out / "draws.nc")
    np.testing.assert_array_equal(stored["posterior"]["velocity"], loaded.draws["velocity"])


@pytest.mark.parametrize("priors", [["beta"], ["beta=Normal(1,1)", "beta=Normal(2,1)"]])
def test_bad_prior_flag(priors, capsys):
    assert main(["sample", "plume.csv", *(f"--prior={prior}" for prior in priors)]) == 2
    assert "--prior" in capsys.readouterr().err


def test_posterior_of_the_first_release_still_opens():
    posterior = rf.load(SAVED)
    assert posterior.free == ("k_beta", "velocity", "mass[t=4]", "mass[t=8]", "noise_absolute")
    for name, marginal in posterior.parameters.items():
        assert posterior.draws[name].mean() == pytest.approx(marginal.mean)
    draws = {name: values[0, 0] for name, values in posterior.draws.items()}
    expected = case.gaussian(7.0, 8.0, draws["k_beta"], draws["velocity"]) * draws["mass[t=8]"] / case.MASS
    assert posterior.curves(7.0, 8.0, draws=1) == pytest.approx([expected])
    assert list(posterior.to_arviz()["posterior"]["series"].values) == ["t=4", "t=8"]


def test_compare_command_ranks_by_loo(tmp_path, capsys):
    case.plume().to_frame()[["x", "t", "c"]].to_csv(tmp_path / "plume.csv", index=False)
    # At beta = 2 the two models are one, so they share a compilation, and their scores must agree.
    flags = "--loo --model ade --model skewed --noise gaussian --fix beta=2"
    flags += " --fix mass=10 --fix noise_absolute=0.4"
    priors = [f"--prior={name}={spec}" for name, spec in case.PRIOR.items()]
    main(
        [
            "compare",
            str(tmp_path / "plume.csv"),
            *flags.split(),
            *priors,
            "--chains=1",
            "--draws=100",
            "--json",
        ]
    )
    record = json.loads(capsys.readouterr().out)
    assert record["criterion"] == "loo"
    assert [rank["weight"] for rank in record["table"]] == pytest.approx([0.5, 0.5], abs=0.05)
    assert record["results"]["skewed"]["parameters"]["velocity"]["prior"] == "Normal(0.8, 0.5)"
