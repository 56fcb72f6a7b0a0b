"""One job of the workflow: `python -m iwgvem.study.job BATCH_FILE THREADS`. It loads no pandas or Snakemake."""

import sys
from collections import Counter
from pathlib import Path

from iwgvem.errors import InputError, plain_errors
from iwgvem.study import plugins, provenance
from iwgvem.study.design import Arm, Design
from iwgvem.study.plan import Batch
from iwgvem.study.replication import attempt, make_sample
from iwgvem.study.store import Replication, write_batch


def replicate(design: Design, arms: list[Arm], number: int) -> Replication:
    """Make one data set and fit it by every arm."""
    try:
        sample = make_sample(design, number)
    except Exception as error:
        raise InputError(
            f"Cannot make the data of replication {number} in {design.key}: {type(error).__name__}: {error}\n"
            "`iwgvem replay` shows the traceback."
        ) from None
    return Replication(
        number, sample.truth, sample.pattern, {arm.key: attempt(design, arm, sample, number) for arm in arms}
    )


def run(batch: Batch, threads: int) -> None:
    """Fit a batch and write its file."""
    design, arms = batch.definitions()
    for address, source in [
        (design.generate["function"], design.source),
        *((arm.method, arm.source) for arm in arms),
    ]:
        if source and plugins.fingerprint(address) != source:
            raise InputError(f"{address} was edited after the study started. Start the study again.")
    if threads == 1:
        replications = [replicate(design, arms, number) for number in batch.replications]
    else:
        from joblib import Parallel, delayed, parallel_config

        with parallel_config("loky", inner_max_num_threads=1):
            replications = Parallel(threads)(delayed(replicate)(design, arms, number) for number in batch.replications)
    write_batch(batch, replications, provenance.describe())
    statuses = Counter(outcome.status for one in replications for outcome in one.outcomes.values())
    print(f"{design.key}, replications {batch.first} to {batch.last}: {dict(statuses)}", file=sys.stderr)


if __name__ == "__main__":
    with plain_errors():
        run(Batch.at(Path(sys.argv[1])), int(sys.argv[2]))
