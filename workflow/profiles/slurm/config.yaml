# Needs the `slurm` extra. Memory and run time are estimated for each job, and doubled on a retry.
executor: slurm
jobs: 100
retries: 2
keep-going: true
rerun-incomplete: true
latency-wait: 60
max-threads: 16
# With sacct, a cancelled job can hang the run, and a cluster without accounting has no sacct.
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 5
