import numpy as np
import pytest


@pytest.fixture
def drives(tmp_path):
    lives = 40_000 * np.random.default_rng(0).weibull(2, 80)
    rows = (f"$\\bad{{$ \x1b[31m,{min(life, 45_000):.0f},{int(life < 45_000)}" for life in lives)
    (tmp_path / "drives.csv").write_text("\n".join(["model,hours,failed", *rows, "New,900,0"]))
    return tmp_path / "drives.csv"


def test_fit_reports_and_plots_each_model(kplusm, drives, tmp_path):
    shown = kplusm("fit", drives, "--laws", "--plot", tmp_path / "fit.svg")
    assert shown.code == 0 and "\x1b" not in shown.out
    assert "New: no failures" in shown.out and "birnbaum-saunders" in shown.out
    assert "Kaplan-Meier" in (tmp_path / "fit.svg").read_text()
    assert kplusm("fit", drives, "--plot", tmp_path / "fit.svg").code == 2
    worn, new = kplusm("fit", drives, "--json").json["groups"]
    assert worn["afr_low"] < worn["afr"] < worn["afr_high"]
    assert worn["weibull"]["shape_low"] < 2 < worn["weibull"]["shape_high"]
    assert (new["drives"], new["failures"], new["afr"], new["weibull"]) == (1, 0, 0, None)


def test_a_summary_is_plotted_as_rates_and_analyze_takes_the_result(kplusm, tmp_path):
    (tmp_path / "s.csv").write_text("model,drive_days,failures\nA,36500,2\n")
    (tmp_path / "fit.json").write_text(
        kplusm("fit", tmp_path / "s.csv", "--json", "--plot", tmp_path / "s.svg").out
    )
    assert "AFR (%)" in (tmp_path / "s.svg").read_text()
    fitted, typed = (
        kplusm("analyze", "--level", "4+2", *rate, "--json").json["p_loss"]
        for rate in (("--fit", tmp_path / "fit.json"), ("--afr", "2%"))
    )
    assert fitted == pytest.approx(typed, rel=1e-12, abs=0)


def test_lifetime_reports_a_law_even_one_without_a_mean(kplusm):
    report = kplusm("calc", "lifetime", "rayleigh", "scale=10y", "--time", "10y", "--json").json
    assert report["ages"][0]["reliability"] == pytest.approx(np.exp(-1))
    assert report["ageing"]["classes"] == ["IFR", "IFRA", "NBU", "NBUE"]
    shown = kplusm("calc", "lifetime", "alpha", "shape=2", "scale=9y", "--approximate", "piecewise").out
    assert "mean life infinite" in shown and "piecewise rates=" in shown


def test_renewal_counts_spares_and_tests_a_trend(kplusm, tmp_path):
    arguments = "calc", "renewal", "--afr", "2%", "--drives", 500, "--mttr", "1d"
    assert kplusm(*arguments, "--json").json["spares"]["count"] == 15
    assert "in the long run: 0.999945208" in kplusm(*arguments).out
    (tmp_path / "log.csv").write_text("bay,interval\n" + "".join(f"{i},9\n{i},5\n{i},2\n" for i in range(9)))
    assert "27 failures: worsening" in kplusm("calc", "renewal", "--trend", tmp_path / "log.csv").out


def test_growth_reports_each_model_or_why_not(kplusm, tmp_path):
    (tmp_path / "log.csv").write_text("interval\n3\n5\n4\n9\n6\n14\n11\n25\n")
    shown = kplusm("calc", "growth", tmp_path / "log.csv", "--target-mtbf", "9d").out
    assert "to target" in shown and "no finite estimate" in shown
    assert len(kplusm("calc", "growth", tmp_path / "log.csv", "--json").json["models"]) == 10


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit missing.csv", "No such file"),
        ("calc lifetime weibull shape=2", "takes shape and scale"),
        ("calc lifetime rayleigh scale=1 --quantile 100%", "below 100%"),
        ("calc renewal", "give one of"),
        ("calc renewal --afr 0", "above 0"),
        ("calc renewal --afr 1% --mttr 1 --repair x", "not both"),
    ],
)
def test_bad_input_exits_2_with_the_cause(kplusm, line, message):
    outcome = kplusm(*line.split(), "--json")
    assert outcome.code == 2 and message in outcome.json["error"]
