"""A study's parts, without Snakemake."""

import json
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.patches import Patch
from numpy.testing import assert_allclose, assert_array_equal
from studies import HELPERS, TINY
from support import DATA, simulate

import iwgvem
from iwgvem.cli.studying import shipped_studies
from iwgvem.model.parameters import Parameters
from iwgvem.model.simulate import make_pattern
from iwgvem.report.panels import page
from iwgvem.report.study_figures import box_figures, overview_figures
from iwgvem.report.style import house_style
from iwgvem.study import job, plugins
from iwgvem.study.aggregate import aggregate, read_table
from iwgvem.study.claims import CLAIMS, write_claims
from iwgvem.study.config import Scoring, parse_config, read_yaml
from iwgvem.study.evidence import Measure, judge
from iwgvem.study.grid import Study
from iwgvem.study.metrics import score
from iwgvem.study.plan import Batch, Plan
from iwgvem.study.replication import attempt, make_sample
from iwgvem.study.store import Outcome, Replication, read_batch


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("helpers.py").write_text(HELPERS)
    plugins._module.cache_clear()
    plugins.fingerprint.cache_clear()


def study_of(grid=(), **config):
    return Study.checked(parse_config(TINY | config | {"grid": TINY["grid"] | dict(grid)}))


def pending(study):
    return [Batch.at(Path(file)) for file in Plan(study).files() if not Path(file).exists()]


def run(study):
    Plan(study).write_definitions()
    for batch in pending(study):
        job.run(batch, 1)
    return study


def shipped(name):
    file = shipped_studies()[name]
    return Study.checked(parse_config(read_yaml(file), file))


@pytest.mark.parametrize("name", shipped_studies())
def test_shipped_configs_are_valid_and_survive_being_stored(name):
    if name == "comparators":
        pytest.importorskip("optax")
    study = shipped(name)
    Plan(study).write_definitions()
    assert study.config.name == name
    assert Plan(Study.stored(study.folder)).files() == Plan(study).files()


def test_the_default_config_is_the_papers_design():
    study = shipped("paper")
    assert len(study.designs) * len(study.config.grid.analysis) * study.config.replications == 3200
    assert [list(study.elbo_arms(design)) for design in study.designs if study.elbo_arms(design)] == [
        [5, 10, 50, 100]
    ] * 4
    assert [design.key for design in study.designs] == [
        design.key for design in Study.checked(parse_config({})).designs
    ]


@pytest.mark.parametrize(("n_items", "n_factors", "counts"), [(30, 2, {1: 10, 2: 10}), (55, 5, {1: 3, 2: 2, 3: 2})])
def test_within_item_patterns_are_the_papers(n_items, n_factors, counts):
    rows, times = np.unique(make_pattern(n_items, n_factors, "within"), axis=0, return_counts=True)
    assert times.tolist() == [counts[size] for size in rows.sum(axis=1)]
    assert len(rows) == {2: 3, 5: 25}[n_factors]


def test_released_code_has_one_slope_a_factor_in_between_item_cells_only():
    between, within = (
        next(d for d in shipped("released-code").designs if (d.n_factors, d.structure) == (5, s))
        for s in ("between", "within")
    )
    assert_allclose(make_sample(between, 1).truth.a.sum(axis=1), np.repeat([1, 1.25, 1.5, 1.75, 2], 11))
    assert len(np.unique(make_sample(within, 1).truth.a)) == 116


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"grid": {"persons": [1]}}, "grid: unknown key 'persons'; allowed: n_persons"),
        ({"grid": {"structure": ["beside"]}}, "grid.structure.0: Input should be 'between' or 'within', not 'beside'"),
        ({"grid": {"correlation": ["medium"]}}, "'medium' has no range.*allowed: low, high"),
        ({"grid": {"n_persons": [100, 100]}}, "100 is listed twice"),
        ({"grid": {"n_persons": [10**9]}}, "Too large"),
        ({"grid": {"tests": [{"n_factors": 5, "n_items": 6}]}}, "not identified"),
        ({"replications": 0}, "replications: Input should be greater than or equal to 1"),
        ({"name": "../up"}, "name: '../up' must start"),
        ({"name": "reference"}, "published runs"),
        ({"methods": ["gvme"]}, "Unknown method 'gvme'; allowed: gvem"),
        ({"methods": [{"method": "iwgvem", "options": {"beta2": 1}}]}, "beta2: Input should be less than 1"),
        ({"methods": ["gvem", {"method": "gvem", "options": {"max_iter": 3}}]}, "label of its own"),
        ({"methods": [{"method": "gvem", "label": "=1+1"}]}, "formula"),
        ({"methods": ["nowhere.py:fit"]}, "there is no nowhere.py"),
        ({"methods": ["helpers.py:absent"]}, "no attribute 'absent'"),
        ({"methods": [{"method": "helpers.py:guess", "options": {"slop": 1}}]}, "unexpected keyword argument 'slop'"),
        ({"generate": {"slopes": {"distribution": "uniform", "low": 2, "high": 1}}}, "must not exceed"),
        (
            {"generate": {"correlations": {"low": [-0.9, -0.8]}}, "grid": {"tests": {"n_factors": 3, "n_items": 12}}},
            "positive definite",
        ),
        ({"elbo": {"n_persons": [999]}}, "match no cell"),
    ],
)
def test_a_bad_config_is_named(config, message):
    with pytest.raises(iwgvem.InputError, match=message):
        study_of(**config)


def test_a_change_refits_exactly_what_it_affects():
    base = {"methods": ["gvem", "helpers.py:guess"], "grid": {"correlation": ["low", "high"]}}
    run(study_of(**base))

    def new_fits(**changes):
        return sum(len(batch.replications) * len(batch.arm_keys) for batch in pending(study_of(**base | changes)))

    assert new_fits() == new_fits(replications=1) == new_fits(scoring={"slopes": "all"}) == new_fits(batch_size=1) == 0
    assert new_fits(methods=[{"method": "gvem", "label": "Other", "options": {"tolerance": 1e-4}}]) == 0
    assert new_fits(replications=3) == 4
    assert new_fits(methods=["gvem", "iwgvem"]) == 4
    assert new_fits(methods=["gvem", {"method": "helpers.py:guess", "options": {"slope": 1}}]) == 4
    assert new_fits(generate={"correlations": {"low": [0.1, 0.3], "high": [0.5, 0.8]}}) == 4
    assert new_fits(seed=1) == new_fits(generate={"missing": 0.1}) == 8
    Path("helpers.py").write_text(HELPERS.replace("1.5", "1.4"))
    plugins.fingerprint.cache_clear()
    assert new_fits() == 4


def test_a_million_replications_make_a_few_thousand_jobs():
    sizes = list(range(200, 450))
    plan = Plan(
        study_of(
            replications=1000,
            grid={
                "n_persons": sizes,
                "tests": {"n_factors": 5, "n_items": 55},
                "structure": ["between", "within"],
                "correlation": ["low", "high"],
            },
        )
    )
    batches = [Batch.at(Path(file)) for file in plan.files()]
    assert sum(len(batch.replications) for batch in batches) == 1_000_000
    assert len(batches) <= 3000
    small, large = (
        plan.needs(batches[0].folder.name, f"1-{count}.{batches[0].arm_keys[1]}", 1) for count in (10, 1000)
    )
    assert small[0] < large[0] and small[1] < large[1]


@pytest.mark.parametrize("damage", ["truncated", "empty", "flipped", "foreign", "other study"])
def test_a_damaged_batch_is_named_and_never_summarised(damage):
    study = run(study_of(methods=["gvem"]))
    (file,) = map(Path, Plan(study).files())
    raw = file.read_bytes()
    if damage == "foreign":
        np.savez(file, x=np.arange(3))
    elif damage == "other study":
        shutil.copy(Plan(run(study_of(methods=["gvem"], seed=1))).files()[0], file)
    else:
        file.write_bytes({"truncated": raw[:-200], "empty": b"", "flipped": raw[:150] + bytes(8) + raw[158:]}[damage])
    with pytest.raises(iwgvem.InputError, match=file.name):
        aggregate(study)
    assert not list(study.folder.glob("*.csv"))


def test_a_full_disk_leaves_nothing_half_written():
    study = run(study_of(replications=10))
    aggregate(study)
    before = {path: path.read_bytes() for path in study.folder.rglob("*") if path.is_file()}

    def no_room():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    for arguments in (
        ["iwgvem.study.job", Plan(study).files()[0], "1"],
        ["iwgvem.cli.step", "summarise", study.folder],
    ):
        result = subprocess.run(
            [sys.executable, "-B", "-m", *arguments], preexec_fn=no_room, capture_output=True, text=True
        )
        assert result.returncode == 2 and result.stderr.startswith("Cannot use results/tiny/")
    assert {path: path.read_bytes() for path in study.folder.rglob("*") if path.is_file()} == before


@pytest.mark.parametrize(
    ("result", "message"),
    [("{}", "no 'a'"), ("dict(a=[1])", "shape"), ("dict(a=pattern * float('nan'))", "not finite")],
)
def test_a_malformed_result_is_a_failed_fit(result, message):
    Path("bad.py").write_text(f"def fit(responses, pattern, n_factors, seed): return {result}")
    study = study_of(methods=["bad.py:fit"])
    outcome = attempt(study.designs[0], study.arms["confirmatory", "fit"], make_sample(study.designs[0], 1), 1)
    assert outcome.status == "failed" and message in outcome.message


def test_scores_by_hand_and_up_to_order_and_sign():
    _, pattern, truth = simulate(1, 9, 3)
    corr = truth.corr + np.array([[0, 0.1, 0.1], [0.1, 0, 0.4], [0.1, 0.4, 0]])
    estimate = Parameters(truth.a + 0.3 * pattern, truth.b - 0.2, corr)
    errors = Parameters(np.where(pattern, 0.2, np.nan), np.full(9, 0.1), np.full((3, 3), 0.1))
    replication = Replication(1, truth, pattern, {})

    def scored(estimate, exploratory=False, **rules):
        return score(replication, Outcome("converged", "", {}, estimate, errors), exploratory, Scoring(**rules))

    assert_allclose(list(scored(estimate).values()), [(0.3, 0.3, 1), (-0.2, 0.2, 0), (0.2, 0.06**0.5, 2 / 3)])
    released = scored(estimate, slopes="all", correlation_pairs=[(1, 2), (1, 3)])
    assert_allclose([released["a"][0], released["a_nonzero"][0], released["corr"][0]], [0.1, 0.3, 0.1])
    shuffled = scored(estimate.reordered(np.array([2, 0, 1]), np.array([1, -1, 1])), exploratory=True)
    assert_allclose([shuffled[block][0] for block in ("a", "a_nonzero", "corr")], [0.1, 0.3, 0.2])


@pytest.mark.parametrize(
    ("values", "n", "verdict"),
    [
        ([-1, -2], 100, "holds"),
        ([-1, 1, 0], 100, "holds in 1 of 3 cells"),
        ([1, 2], 100, "fails"),
        ([-0.1, 0.1], 100, "too few replications to tell"),
        ([-1, -2], 5, "too few replications to tell"),
    ],
)
def test_verdicts(values, n, verdict):
    assert judge(Measure(pd.DataFrame({"value": values, "error": 0.1, "n": n})), -np.inf, 0)[0] == verdict


@pytest.mark.parametrize(("rate", "verdict"), [(0.05, "holds"), (3, "fails")])
def test_summaries_and_claims_follow_from_the_replications(rate, verdict):
    methods = [{"method": "iwgvem", "options": {"learning_rates": rate, "corr_rate_ratio": 0}}, "gvem"]
    study = run(study_of(replications=20, methods=methods, grid={"n_persons": 600}))
    aggregate(study)
    write_claims(study)
    rmse = (
        read_table(study.folder, "replications")
        .query("parameter == 'a'")
        .pivot(index="replication", columns="method", values="rmse")
    )
    summary = read_table(study.folder, "summary").query("parameter == 'a'").set_index("method")
    contrast = read_table(study.folder, "contrasts").query("parameter == 'a'").iloc[0]
    assert_allclose(summary.loc[rmse.columns, ["rmse", "rmse_mcse"]].T, [rmse.mean(), rmse.sem()], rtol=1e-5)
    assert contrast["rmse_mcse"] == pytest.approx((rmse["gvem"] - rmse["iwgvem"]).sem(), rel=1e-5)
    claims = read_table(study.folder, "claims").set_index("claim")["verdict"]
    assert claims["Confirmatory: IW-GVEM's RMSE for the slopes is lower than that of GVEM"] == verdict
    assert not claims.index.str.contains("Exploratory").any()


def test_claims_are_distinct():
    assert len({claim.text for claim in CLAIMS}) == len(CLAIMS)


def test_a_stored_batch_of_format_1_opens():
    (file,) = (DATA / "stored" / "study-1").glob("fits/*/*.npz")
    replications, provenance = read_batch(Batch.at(file))
    expected = json.loads((DATA / "stored" / "study-1" / "expected.json").read_text())
    assert provenance["iwgvem"] == "0.1.0"
    assert_array_equal(replications[1].truth.b, expected["true_b"])
    assert_array_equal(replications[1].outcomes[expected["arm"]].errors.b, expected["se_b"])


def test_a_stored_study_of_format_1_is_summarised_without_refitting():
    shutil.copytree(DATA / "stored" / "study-1", "old")
    study = Study.stored(Path("old"))
    assert pending(study) == []
    aggregate(study)
    assert_allclose(
        read_table(study.folder, "replications")["rmse"], json.loads(Path("old/expected.json").read_text())["rmse"]
    )


@pytest.mark.parametrize(("label", "count"), [("S=100 M=5", 6), ("WWWWWW", 7), ("i", 30), ("A long label " * 4, 3)])
def test_a_legend_stays_on_the_page_and_above_the_panels(label, count):
    with house_style():
        figure, axes = page("Title", "Note", (1, 2), 2, {f"{label}{n}": Patch() for n in range(count)})
        box = figure.legends[0].get_window_extent()
    assert box.x0 >= 0 and box.x1 <= figure.bbox.x1 and box.y0 > axes[0].bbox.y1


@pytest.mark.parametrize(("stretch", "scale"), [(1, "linear"), (500, "symlog")])
def test_runaway_fits_stay_in_view_without_flattening_the_rest(stretch, scale):
    study = run(study_of())
    aggregate(study)
    summary = read_table(study.folder, "summary")
    summary.loc[(summary["method"] == "iwgvem") & (summary["parameter"] == "a"), ["rmse", "rmse_p95"]] *= stretch
    boxes = dict(box_figures(study, summary))["rmse-k2-confirmatory"].axes[0]
    overview = next(overview_figures(study, summary))[1].axes[1]
    assert boxes.get_yscale() == overview.get_xscale() == scale
    assert ("log scale" in boxes.get_ylabel()) == ("log scale" in overview.get_xlabel()) == (stretch > 1)
    assert boxes.get_ylim()[1] > summary["rmse_p95"].max() and overview.get_xlim()[1] > summary["rmse"].max()
