"""The steps after the fits: `python -m iwgvem.cli.step STEP results/<name>`. Each imports only what it needs."""

import sys
from pathlib import Path
from pkgutil import resolve_name

from iwgvem.errors import plain_errors
from iwgvem.study.grid import Study

STEPS = {
    "summarise": "iwgvem.study.aggregate:aggregate",
    "claims": "iwgvem.study.claims:write_claims",
    "figures": "iwgvem.report.study_figures:draw_figures",
    "tables": "iwgvem.report.timing:write_tables",
    "report": "iwgvem.report.study_page:write_report",
    "publish": "iwgvem.report.publish:publish",
}

if __name__ == "__main__":
    with plain_errors():
        resolve_name(STEPS[sys.argv[1]])(Study.stored(Path(sys.argv[2])))
