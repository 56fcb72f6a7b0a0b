"""Tiny studies through real Snakemake."""

import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from studies import Workspace, wait_for
from support import ROOT


def snakemake(folder, *arguments):
    command = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_plain_snakemake_makes_every_output_and_a_figure_change_refits_nothing(tmp_path):
    hostile = "<b>a_b%</b> $x$ `id`"
    methods = ["gvem", "iwgvem", {"method": "helpers.py:fragile", "label": hostile}]
    space = Workspace(
        tmp_path / "a folder",
        replications=6,
        methods=methods,
        elbo={"m": [2, 5, 9], "n_persons": 120},
        figures={"overview": True},
    )
    space.configure(grid={"analysis": ["confirmatory", "exploratory"]})
    arguments = ["--cores", "2", "--configfile", "study.yaml"]
    result = snakemake(space.folder, *arguments)
    assert result.returncode == 0, result.stderr

    stems = [f"{metric}-k2-{kind}" for metric in ("bias", "rmse") for kind in ("confirmatory", "exploratory")]
    stems += ["elbo", "overview-confirmatory", "overview-exploratory"]
    assert {path.name for path in (space.results / "figures").glob("[!.]*")} == {
        f"{s}.{end}" for s in stems for end in ("pdf", "png")
    }
    rows = space.numbers()
    assert len(rows) == 6 * 3 * (3 + 4)
    failed = rows[rows["status"] == "failed"]
    assert set(failed["method"]) == {hostile} and set(failed["message"]) == {"ZeroDivisionError: odd <seed>"}
    summary = pd.read_csv(space.results / "summary.csv")
    assert (summary["n"] + summary["n_failed"] == 6).all() and summary["n_failed"].sum() == len(failed)
    assert len(pd.read_csv(space.results / "elbo.csv")) == 6 * 4
    assert set(pd.read_csv(space.results / "claims.csv")["verdict"]) == {"too few replications to tell"}
    page = (space.results / "report.html").read_text()
    assert page.index("Verdicts on") < page.index("<img") < page.index("Fits by status")
    assert "<b>" not in page and "&lt;b&gt;a_b%" in page and not re.search(r'(src|href)="http', page)
    assert r"a\_b\%\textless{}/b\textgreater{} \$x\$" in (space.results / "tables" / "time-exploratory.tex").read_text()

    assert "Nothing to be done" in snakemake(space.folder, *arguments).stderr
    assert snakemake(space.folder, *arguments, "--report", "snakemake.html").returncode == 0
    assert "Mean CPU seconds a fit" in (space.folder / "snakemake.html").read_text()
    subprocess.run([sys.executable, "-m", "iwgvem.cli.step", "publish", "results/tiny"], cwd=space.folder, check=True)
    assert (space.folder / "results/reference/tiny/figures/elbo.png").exists()

    space.configure(figures={"dpi": 60})
    planned = snakemake(space.folder, *arguments, "--dry-run").stdout
    assert set(re.findall(r"rule (\w+):", planned)) == {"draw_figures", "write_report", "all"}


def test_results_ignore_cores_batches_and_other_methods_and_only_what_is_new_runs(tmp_path):
    whole = Workspace(
        tmp_path / "whole", replications=3, methods=["gvem", "iwgvem"], threads=2, grid={"correlation": ["low", "high"]}
    )
    whole.summarise(cores=2)

    grown = Workspace(tmp_path / "grown", replications=2, methods=["iwgvem"], batch_size=1)
    grown.summarise(cores=1)
    before = grown.batches()
    grown.configure(
        replications=3, methods=["gvem", "iwgvem"], batch_size="auto", grid={"correlation": ["low", "high"]}
    )
    grown.summarise()
    assert before.items() <= grown.batches().items()
    assert len(grown.batches()) == 2 + 3
    assert_frame_equal(grown.numbers(), whole.numbers(), check_exact=True)

    before = grown.batches()
    grown.configure(methods=[{"method": "iwgvem", "options": {"M": 3}}], grid={"correlation": ["low"]})
    grown.summarise()
    assert len(grown.batches().items() - before.items()) == 1
    assert not set(grown.numbers()["rmse"]) & set(whole.numbers()["rmse"])


def test_a_live_run_keeps_its_lock_and_a_killed_one_is_carried_on(tmp_path):
    config = {"replications": 2, "batch_size": 1, "methods": ["gvem", "helpers.py:held"]}
    unbroken, space = Workspace(tmp_path / "unbroken", **config), Workspace(tmp_path / "killed", **config)
    unbroken.summarise()
    for name in ("hold", "pass"):
        (space.folder / name).touch()
    with space.start("--cores", "1") as run:
        wait_for((space.folder / "holding").exists)
        second = space.run()
        assert second.returncode != 0 and "another run of this study is alive" in second.stderr
        assert run.poll() is None
    finished = space.batches()
    assert len(finished) == 1
    (space.folder / "hold").unlink()
    space.summarise()
    assert finished.items() <= space.batches().items()
    assert_frame_equal(space.numbers(), unbroken.numbers(), check_exact=True)


def test_a_method_that_always_fails_ends_the_study_and_can_be_replayed(tmp_path):
    space = Workspace(tmp_path, methods=["gvem", "helpers:broken"])
    result = space.run()
    assert result.returncode != 0 and "Every fit of method 'broken' failed" in result.stderr
    assert not (space.results / "summary.csv").exists() and not (space.results / "figures").exists()

    replayed = space.iwgvem(*re.search("iwgvem (replay .*)", result.stderr)[1].split(), "--data", "case")
    assert replayed.returncode == 1 and "gvem: converged" in replayed.stdout
    assert "Traceback" in replayed.stderr and 'return {}["no such key"]' in replayed.stderr
    assert pd.read_csv(tmp_path / "case" / "responses.csv").shape == (120, 11)


def test_the_worked_example_runs(tmp_path):
    space = Workspace(tmp_path)
    result = space.iwgvem("study", "own-method", "--", "results/own-method/summary.csv", "--config", "replications=3")
    assert result.returncode == 0, result.stderr
    bias = (
        pd.read_csv(tmp_path / "results/own-method/summary.csv")
        .query("parameter == 'a'")
        .groupby("method")["bias"]
        .mean()
    )
    assert bias["GVEM × 1.2"] - bias["GVEM × 1.1"] == pytest.approx(0.14, abs=0.02)


def test_a_bad_config_stops_before_any_job(tmp_path):
    result = snakemake(tmp_path, "--cores", "1", "--config", "replication=5")
    assert result.returncode != 0 and "Traceback" not in result.stderr
    assert "unknown key 'replication'; allowed: name, seed, replications" in result.stderr
    assert not (tmp_path / "results").exists()


def test_lint_asks_only_for_per_rule_environments(tmp_path):
    """All rules run in the one environment that holds the package, so a conda directive each would repeat it."""
    shutil.copy(ROOT / "config" / "quick.yaml", tmp_path)
    result = snakemake(tmp_path, "--configfile", "quick.yaml", "--lint")
    lints = set(re.findall(r"^\s+\* (.*):$", result.stderr + result.stdout, re.MULTILINE))
    assert lints == {"Specify a conda environment or container for each rule."}
