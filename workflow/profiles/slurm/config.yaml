# Needs the extra `slurm`. docs/cluster.md goes from login node to report.
executor: slurm
jobs: 200
local-cores: 2
# Each retry asks for more memory and time.
retries: 2
rerun-incomplete: true
keep-going: true
latency-wait: 60
scheduler: greedy
# sacct, the default, hangs the workflow where accounting is off.
slurm-status-command: squeue
# Yours to set, here or with --default-resources:
# default-resources:
#   slurm_account: my-account
#   slurm_partition: my-partition
