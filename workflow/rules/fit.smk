rule fit_batch:
    """Simulate and fit a batch of replications. The file's path says which, so there are no inputs or params."""
    output:
        OUT / "fits/{design}/{batch}.npz",
    log:
        OUT / "logs/{design}/{batch}.log",
    wildcard_constraints:
        design="[^/]+",
        batch=BATCH_PATTERN,
    threads: STUDY.config.threads
    resources:
        runtime=batch_minutes,
        mem_mb=batch_megabytes,
    shell:
        "NUMBA_NUM_THREADS={threads} run iwgvem.study.job {output:q} {threads} 2>&1 | tee {log:q} >&2"
