import shlex
import sys
from pathlib import Path

import iwgvem
from iwgvem.errors import plain_errors
from iwgvem.study.config import parse_config
from iwgvem.study.design import digest
from iwgvem.study.grid import Study
from iwgvem.study.lock import claim_folder
from iwgvem.study.plan import BATCH_PATTERN, Plan

with plain_errors():
    STUDY = Study.checked(parse_config(config, Path(workflow.configfiles[-1])))
PLAN = Plan(STUDY)
OUT = STUDY.folder
N_FITS = len(STUDY.designs) * len(STUDY.arms) * STUDY.config.replications
LOCKS = []

# Jobs use this very Python. As a param its path would make a moved environment refit everything.
shell.prefix(f'set -euo pipefail; run() ( {shlex.quote(sys.executable)} -P -m "$@" ); ')


def start_study():
    with plain_errors():
        LOCKS.append(claim_folder(OUT))
        PLAN.write_definitions()


def settings(*ignored):
    """A hash of the config without these keys: a rule reruns when it changes."""
    return digest(STUDY.config.model_dump(mode="json", exclude={"batch_size", "threads", *ignored}))


def code(*patterns):
    """Source files whose change should redo a rule."""
    package = Path(iwgvem.__file__).parent
    return sorted(str(file) for pattern in patterns for file in package.glob(pattern))


def batch_files(wildcards):
    return PLAN.files()


def batch_minutes(wildcards, threads, attempt):
    return attempt * PLAN.needs(wildcards.design, wildcards.batch, threads)[0]


def batch_megabytes(wildcards, threads, attempt):
    return attempt * PLAN.needs(wildcards.design, wildcards.batch, threads)[1]


def summary_minutes(wildcards, attempt):
    return attempt * (10 + N_FITS // 20_000)


def summary_megabytes(wildcards, attempt):
    return attempt * (1000 + len(STUDY.arms) * STUDY.config.replications // 200)
