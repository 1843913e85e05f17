# Needs the `slurm` extra. Memory and run time are estimated for each job, and doubled on a retry.
executor: slurm
jobs: 100
retries: 2
keep-going: true
rerun-incomplete: true
# Every file is written whole. Without this, a job that is cancelled as it ends loses its chunk.
keep-incomplete: true
latency-wait: 60
max-threads: 16
# With sacct, a cancelled job can hang the run, and a cluster without accounting has no sacct.
slurm-status-command: squeue
# The plugin's pauses grow to 180 s, and it waits for ever for a job that squeue has forgotten. It
# turns to sacct if MinJobAge is less than three times this value, so that must exceed 180 s.
# `epiphase run` lowers it to 5 s on a cluster whose MinJobAge is long enough.
slurm-init-seconds-before-status-checks: 70
