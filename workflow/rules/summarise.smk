rule summarise:
    """Score every fit, and reduce each cell to means with Monte Carlo errors."""
    input:
        batch_files,
        code("study/aggregate.py", "study/metrics.py", "study/summaries.py"),
    output:
        replications=OUT / "replications.csv",
        summary=report(OUT / "summary.csv", caption="../report/summary.rst", category="Tables"),
        contrasts=OUT / "contrasts.csv",
        elbo=OUT / "elbo.csv",
        provenance=OUT / "provenance.json",
    log:
        OUT / "logs/summarise.log",
    localrule: N_FITS < 50_000
    resources:
        runtime=summary_minutes,
        mem_mb=summary_megabytes,
    params:
        name=STUDY.config.name,
        settings=settings("figures"),
    shell:
        "run iwgvem.cli.step summarise results/{params.name:q} 2>&1 | tee {log:q} >&2"


rule judge_claims:
    """Give a verdict on each of the paper's claims that the study can test."""
    input:
        rules.summarise.output,
        code("study/claims.py", "study/evidence.py"),
    output:
        report(OUT / "claims.csv", caption="../report/claims.rst", category="Verdicts"),
    log:
        OUT / "logs/claims.log",
    localrule: True
    params:
        name=STUDY.config.name,
        settings=settings("figures"),
    shell:
        "run iwgvem.cli.step claims results/{params.name:q} 2>&1 | tee {log:q} >&2"


rule draw_figures:
    """Draw the boxplots, the bounds against M, and the overview."""
    input:
        rules.summarise.output,
        code("report/study_figures.py", "report/panels.py", "report/style.py", "report/labels.py"),
    output:
        report(directory(OUT / "figures"), patterns=["{name}.png"], caption="../report/figures.rst", category="Figures"),
    log:
        OUT / "logs/figures.log",
    localrule: True
    params:
        name=STUDY.config.name,
        settings=settings(),
    shell:
        "run iwgvem.cli.step figures results/{params.name:q} 2>&1 | tee {log:q} >&2"


rule write_tables:
    """Write the timing tables in the paper's layout."""
    input:
        rules.summarise.output,
        code("report/timing.py", "report/labels.py"),
    output:
        report(directory(OUT / "tables"), patterns=["{name}.csv"], caption="../report/timing.rst", category="Tables"),
    log:
        OUT / "logs/tables.log",
    localrule: True
    params:
        name=STUDY.config.name,
        settings=settings("figures"),
    shell:
        "run iwgvem.cli.step tables results/{params.name:q} 2>&1 | tee {log:q} >&2"


rule write_report:
    """Put everything on one offline page."""
    input:
        rules.summarise.output,
        rules.judge_claims.output,
        rules.draw_figures.output,
        code("report/study_page.py", "report/timing.py", "report/html.py", "report/templates/*"),
    output:
        report(OUT / "report.html", caption="../report/page.rst", category="Verdicts"),
    log:
        OUT / "logs/report.log",
    localrule: True
    params:
        name=STUDY.config.name,
        settings=settings(),
    shell:
        "run iwgvem.cli.step report results/{params.name:q} 2>&1 | tee {log:q} >&2"
