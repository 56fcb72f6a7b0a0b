# The simulation study of Ma, Ouyang, Wang and Xu (2024). config/README.md describes every key.

from pathlib import Path

# A config given on the command line stands alone: merged into the paper's, it would inherit stray keys.
if not workflow.overwrite_configfiles:

    configfile: Path(workflow.basedir, "config", "config.yaml")


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/fit.smk"
include: "workflow/rules/summarise.smk"


onstart:
    start_study()


rule all:
    default_target: True
    input:
        rules.write_report.output,
        rules.write_tables.output,
