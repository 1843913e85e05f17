# Needs the `cluster` extra. Copy this folder, and write your scheduler's commands; these are PBS's.
executor: cluster-generic
cluster-generic-submit-cmd: >-
  qsub -V -l select=1:ncpus={threads}:mem={resources.mem_mb}mb -l walltime={resources.runtime}:00
cluster-generic-cancel-cmd: qdel
jobs: 100
retries: 2
keep-going: true
rerun-incomplete: true
# Every file is written whole. Without this, a job that is cancelled as it ends loses its chunk.
keep-incomplete: true
latency-wait: 60
max-threads: 16
