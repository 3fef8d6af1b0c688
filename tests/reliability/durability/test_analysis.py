import json
import math
from dataclasses import asdict
from fractions import Fraction
from itertools import product

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad

from erasure import Layout
from reliability import ReliabilityError, analyze
from reliability.durability.plots import analysis_figure
from tests.reliability.durability.oracles import every_subset, survives

HARSH = {"afr": 0.3, "mttr": 200, "disk_size": "1TB", "ber": 1e-15}
CLEAN = math.exp(-8e12 * 1e-15)
LAYOUTS = [("raid0", 3), ("raid1", 3), ("raid2", 7), ("raid5", 4), ("raid6", 6), ("raid10", 6), ("raid01", 6)]


def scores(afrs):
    return {"drives": [{"drive": f"sd{chr(97 + i)}", "afr": afr} for i, afr in enumerate(afrs)]}


def assumed(result, name):
    return next(each for each in result.assumptions if each.name == name)


def assert_agrees(analysis, exact, rtol=1e-8):
    assert_allclose([analysis.p_loss, analysis.mttdl_years], exact, rtol=rtol)


@pytest.mark.parametrize(("level", "disks"), LAYOUTS)
def test_every_level_matches_the_chain_over_all_subsets(level, disks):
    exact = every_subset(Layout.parse(level, disks), [0.3] * disks, 200, clean=CLEAN, correlation=3)
    assert_agrees(analyze(level, disks, correlation=3, **HARSH), exact)


@pytest.mark.parametrize("disks", [3, 4, 5, 6, 8, 9, 10])
def test_shortened_hamming_codes_are_close(disks):
    exact = every_subset(Layout.parse("raid2", disks), [0.1] * disks, 48, clean=CLEAN)
    assert_agrees(analyze("raid2", disks, **HARSH | {"afr": 0.1, "mttr": 48}), exact, rtol=0.01)


@pytest.mark.parametrize(
    ("level", "lost"),
    [("raid6", [4]), ("raid6", [0, 3]), ("raid10", [1, 2]), ("raid01", [4]), ("3+3", [0, 5])],
)
def test_a_degraded_array_starts_from_its_state(level, lost):
    layout = Layout.parse(level, 6)
    analysis = analyze(layout, lost=lost, **HARSH)
    assert_agrees(analysis, every_subset(layout, [0.3] * 6, 200, clean=CLEAN, lost=lost))
    assert (analysis.state, analysis.tolerates) == ("degraded", layout.margin(lost))


def test_a_failed_array_is_lost_already():
    analysis = analyze("raid10", 4, lost=[0, 1])
    assert (analysis.state, analysis.p_loss, analysis.mttdl_years, analysis.nines) == ("failed", 1, 0, 0)


@pytest.mark.parametrize(("level", "disks"), LAYOUTS)
@pytest.mark.parametrize("lost", [(), (1,)])
def test_unequal_disks_are_within_a_percent_of_the_full_chain(level, disks, lost):
    afrs = [1.5, 0.02, 0.4, 0.01, 0.005, 0.1, 0.02][:disks]
    layout = Layout.parse(level, disks)
    if layout.survives(lost):
        analysis = analyze(layout, health=scores(afrs), afr=0.02, mttr=24, ber=0, lost=lost)
        assert_agrees(analysis, every_subset(layout, afrs, 24, lost=lost), rtol=0.01)
    else:
        assert analyze(layout, health=scores(afrs), lost=lost).replace_first is None


@pytest.mark.parametrize(
    ("level", "disks", "size", "enclosures"),
    [
        ("4+3", 7, 2, [(0, 1), (2, 3), (4, 5), (6,)]),
        ("raid5", 4, 2, [(0, 1), (2, 3)]),
        ("raid2", 7, 3, [(0, 1, 2), (3, 4, 5), (6,)]),
        ("raid10", 6, 2, [(0, 2), (4,), (1, 3), (5,)]),
        ("raid10", 4, 4, [(0, 1, 2, 3)]),
        ("raid01", 6, 3, [(0, 1, 2), (3, 4, 5)]),
    ],
)
def test_enclosures_match_the_chain_over_all_subsets(level, disks, size, enclosures):
    layout = Layout.parse(level, disks)
    exact = every_subset(layout, [0.3] * disks, 200, clean=CLEAN, enclosures=enclosures, enclosure_afr=0.1)
    assert_agrees(analyze(layout, disks_per_enclosure=size, enclosure_afr=0.1, **HARSH), exact)


def test_an_enclosure_wider_than_the_parity_dominates():
    analysis = analyze("17+3", disks_per_enclosure=4, enclosure_afr="1%")
    assert analysis.dominant_cause == "enclosure failures"
    assert analysis.p_loss == pytest.approx(-math.expm1(-0.05), rel=1e-4, abs=0)


def test_nine_digits_below_1e_60():
    k, m = 20, 17
    with mpmath.workdps(100):
        q = mpmath.zeros(m + 2)
        for i in range(m + 1):
            q[i, i + 1], q[i, max(i - 1, 0)] = (k + m - i) * mpmath.mpf("0.01"), i * 365
            q[i, i] = -q[i, i + 1] - i * 365
        exact = mpmath.expm(q)[0, m + 1], mpmath.lu_solve(-q[: m + 1, : m + 1], [1] * (m + 1))[0]
    assert exact[0] < 1e-60
    assert_agrees(analyze(f"{k}+{m}", afr=0.01, mttr=24, ber=0), [float(x) for x in exact], rtol=1e-11)


def test_a_risk_too_small_for_a_float_is_a_bound():
    analysis = analyze("100+150")
    assert analysis.p_loss == 1e-290
    assert "upper bound" in analysis.notes[0]


def test_groups_multiply_the_chances_to_survive():
    one, fleet = analyze("raid5", 4, **HARSH), analyze("raid5", 4, groups=500, **HARSH)
    assert fleet.p_loss == pytest.approx(1 - (1 - one.p_loss) ** 500, rel=1e-12, abs=0)
    assert fleet.usable_bytes == 500 * 3e12
    hours = quad(lambda t: one.survival_probability(t) ** 500, 0, 20_000, epsrel=1e-11)[0]
    assert fleet.mttdl_years == pytest.approx(hours / 8760, rel=1e-9, abs=0)
    rare = {"afr": 0.01, "mttr": 24, "ber": 0, "groups": 1000}
    assert_agrees(analyze("20+8", **rare), [1.956924663e-28, 5.072010436e27], rtol=1e-9)


@pytest.mark.parametrize(("level", "disks"), LAYOUTS)
def test_without_repair_matches_enumeration(level, disks):
    layout = Layout.parse(level, disks)
    afrs = [0.2] * disks if level == "raid2" else [0.9, 0.02, 0.4, 0.1, 0.3, 0.05][:disks]
    states = np.array(list(product((0, 1), repeat=disks)))
    alive = states[[survives(layout, set(np.flatnonzero(state).tolist())) for state in states]]

    def reliability(years):
        works = np.exp(-np.array(afrs) * years)
        return np.where(alive, 1 - works, works).prod(axis=1).sum()

    found = analyze(layout, health=scores(afrs)).without_repair
    expected = reliability(1), 1 - reliability(1), quad(reliability, 0, np.inf, epsrel=1e-11)[0]
    assert_allclose([found.reliability, found.unreliability, found.mttf_years], expected, rtol=1e-9)


def test_the_mean_life_of_a_wide_code_without_repair_is_a_harmonic_sum():
    exact = 100 * sum(Fraction(1, up) for up in range(100, 201))
    assert analyze("100+100", afr="1%").without_repair.mttf_years == pytest.approx(
        float(exact), rel=1e-10, abs=0
    )


@pytest.mark.parametrize(
    ("level", "disks", "data", "tolerates", "ios", "read"),
    [
        ("raid0", 4, 4, 0, 1, None), ("raid1", 3, 1, 2, 3, 1), ("raid2", 7, 4, 2, 7, 4),
        ("raid3", 5, 4, 1, 5, 4), ("raid4", 5, 4, 1, 4, 4), ("raid5", 5, 4, 1, 4, 4),
        ("raid6", 8, 6, 2, 6, 6),
        ("raid10", 8, 4, 1, 2, 1), ("raid01", 8, 4, 1, 2, 4), ("10+4", None, 10, 4, 10, 10),
    ],
)  # fmt: skip
def test_what_each_level_costs(level, disks, data, tolerates, ios, read):
    analysis = analyze(level, disks, disk_size="1TB", rebuild_speed="100MB/s")
    assert (analysis.usable_bytes, analysis.tolerates, analysis.small_write_ios) == (
        data * 1e12,
        tolerates,
        ios,
    )
    assert analysis.rebuild_hours == pytest.approx(1e4 / 3600)
    assert analysis.p_rebuild_read_error == (read and pytest.approx(1 - CLEAN**read))


def test_a_read_error_costs_sectors_and_a_second_failure_everything():
    given = {"afr": 0.02, "mttr": 24, "disk_size": "4TB"}
    whole = analyze("3+1", ber=0, **given).bytes_lost_per_year
    assert whole == pytest.approx(1.310955566e-05 * 12e12, rel=1e-9, abs=0)
    sectors = analyze("3+1", ber=1e-14, **given).bytes_lost_per_year - whole
    assert sectors == pytest.approx(0.08 * 0.96 * 4096, rel=0.03)  # rebuilds a year, errors in each


def test_a_delay_lengthens_each_repair():
    analysis = analyze("7+1", afr=0.015, mttr="18h", replace_delay="30h", ber=0)
    assert analysis.p_loss == pytest.approx(6.857637946e-05, rel=1e-9, abs=0)


@pytest.mark.parametrize("days", [1, 365])
def test_latent_errors_build_up_between_scrubs(days):
    analysis = analyze("7+1", ber=0, latent_rate="20%", scrub_interval=f"{days}d")
    expected = quad(lambda share: -math.expm1(-7 * 0.2 * share * days / 365), 0, 1)[0]
    assert analysis.p_rebuild_read_error == pytest.approx(expected, rel=1e-11, abs=0)
    assert analysis.dominant_cause == "read errors"


def test_the_disk_to_replace_first_is_the_one_that_gains_most():
    afrs = [0.9, 0.01, 0.5, 0.6]
    advice = analyze("raid10", 4, health=scores(afrs), afr=0.01, ber=0, mttr=24).replace_first
    assert advice.drive in ("sdc", "sdd")  # not the worst disk, whose mirror is sound
    afrs[advice.slot] = 0.01
    assert advice.p_loss == pytest.approx(every_subset(Layout.parse(10, 4), afrs, 24)[0], rel=0.01)
    assert advice.gain > 15
    assert analyze("raid5", 3, health=scores([0.01, 0.9, 0.5])).replace_first.slot == 1
    assert analyze("raid1", 2, health=scores([0.01, 0.0])).replace_first is None


def test_an_unknown_drive_is_named_and_never_healthy():
    analysis = analyze("raid5", 3, health=scores([0.005, None, 0.005]), afr="1%")
    assert assumed(analysis, "slot 1").value == "sdb: 10% a year"
    assert "unknown" in assumed(analysis, "slot 1").source
    assert analysis.replace_first.drive == "sdb"
    assert assumed(analyze("raid1", 2, health=scores([3.0, None])), "slot 1").value == "sdb: 300% a year"


FLEET = {
    "groups": [
        {"model": "ST4000DM000", "afr": 0.02, "afr_high": 0.03, "weibull": None},
        {"model": "ST8000", "afr": 0.0, "afr_high": 0.015, "weibull": None},
    ]
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_fit_gives_the_failure_rate(tmp_path, encoding):
    path = tmp_path / "fleet.json"
    path.write_text(json.dumps(FLEET), encoding)
    analysis = analyze("3+1", fit=path, drive_model="st4000", mttr=24, ber=0)
    assert analysis.p_loss == pytest.approx(1.310955566e-05, rel=1e-9, abs=0)
    assert assumed(analysis, "afr").source == f"ST4000DM000 in {path}"


def test_a_model_without_failures_counts_at_its_upper_bound():
    afr = assumed(analyze(fit=FLEET, drive_model="ST8000"), "afr")
    assert afr.value == "1.5% a year"
    assert "none failed" in afr.source


def test_every_default_is_listed_with_its_source():
    analysis = analyze(mission="2y")
    assert {"level", "disk_size", "afr", "mttr", "repair", "ber"} <= {a.name for a in analysis.assumptions}
    assert "Backblaze" in assumed(analysis, "afr").source
    assert assumed(analysis, "mission").source == "given"


def power(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


@given(
    st.sampled_from([*LAYOUTS, ("30+40", None)]),
    st.fixed_dictionaries(
        {"mttf": power(0, 15), "mttr": power(-6, 15), "mission": power(-6, 15)},
        optional={
            "ber": power(-30, -1), "disk_size": power(0, 21), "correlation": power(0, 6),
            "groups": st.integers(1, 10**12), "repair": st.just("serial"), "latent_rate": power(-9, 0),
        },
    ),
)  # fmt: skip
@pytest.mark.filterwarnings("error")
def test_no_input_in_range_gives_nan_or_zero(layout, conditions):
    analysis = analyze(*layout, **conditions)
    assert 0 < analysis.p_loss <= 1
    assert 0 < analysis.mttdl_years <= analysis.mttdl_years_without_read_errors * (1 + 1e-9)
    figures = [analysis.nines, analysis.bytes_lost_per_year, *asdict(analysis.without_repair).values()]
    assert all(0 <= figure < math.inf for figure in figures)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"disks": 2}, "at least 4 disks"),
        ({"level": "raid60"}, "--level raid6.*--groups"),
        ({"level": "2000+3"}, "at most 1,024"),
        ({"afr": 1.5}, "--afr: .*1.5% or 150%"),
        ({"afr": 0}, "--afr must be above 0"),
        ({"afr": math.nan}, "--afr: 'nan' is not"),
        ({"ber": "200%"}, "--ber must be at most"),
        ({"mttr": "-3h"}, "--mttr: -3h is negative"),
        ({"mission": 0}, "--mission must be above 0"),
        ({"afr": 0.01, "mttf": 1e6}, "--afr and --mttf"),
        ({"mttr": 1, "rebuild_speed": 1e8}, "--mttr and --rebuild-speed"),
        ({"repair": "fast"}, "parallel or serial"),
        ({"groups": 0}, "--groups must be a whole number"),
        ({"groups": 2, "lost": [0]}, "identical"),
        ({"lost": [6]}, "from 0 to 5"),
        ({"correlation": 0.5}, "at least x1"),
        ({"scrub_interval": "7d"}, "--latent-rate"),
        ({"enclosure_afr": "1%"}, "--disks-per-enclosure"),
        ({"level": "raid2", "disks": 20, "disks_per_enclosure": 2}, "1,000 states.*simulate"),
        ({"model": "other"}, "markov or backblaze"),
        ({"model": "backblaze", "level": "raid10"}, "does not cover raid10"),
        ({"health": scores([0.1])}, "1 drives for raid6 on 6"),
        ({"health": scores(["high"] * 6)}, "afr must be a number"),
        ({"health": {"drives": [{"drive": "a"}]}}, "lacks"),
        ({"health": FLEET}, "no list of drives"),
        ({"fit": FLEET}, "2 drive models.*ST4000DM000, ST8000"),
        ({"fit": FLEET, "drive_model": "WD"}, "no drive model 'WD'"),
        ({"drive_model": "WD"}, "--fit"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(ReliabilityError, match=cause):
        analyze(**options)


@pytest.mark.parametrize("level", ["raid6", "raid10"])
def test_a_drive_known_to_be_bad_is_replaced_before_an_unknown_one(level):
    scores = {"drives": [{"afr": afr} for afr in (None, 0.01, 0.01, 3.0)]}
    assert analyze(level, 4, health=scores).replace_first.slot == 3


def test_a_layout_without_redundancy_has_no_curve_of_rebuild_errors():
    alone, beside = (
        analysis_figure([analyze(level, 4) for level in levels]).axes[-1]
        for levels in (["raid0"], ["raid0", "raid5", "raid6"])
    )
    assert "all disks are read" in alone.get_title()
    assert beside.get_legend_handles_labels()[1] == ["raid5 on 4 disks", "raid6 on 4 disks", "16 TB"]
