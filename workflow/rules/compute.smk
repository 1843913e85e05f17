# Three rules write chunks. They differ only in their job, and in the form of the chunk's name.
CHUNK_NAMES = {
    # Run the ensembles of some cells.
    "simulate": "[0-9a-f]+-[0-9]+-[0-9]+",
    # Add cells near the boundary that the earlier rounds of an adaptive study measured.
    "refine": "[0-9a-f]+-round[0-9-]+",
    # Solve the control problems of some cells.
    "control": "[0-9a-f]+-control-[0-9-]+",
}
FIRST_JOBS = JOB_COUNTS["simulate"] + JOB_COUNTS["control"]

# Priorities start the long jobs first, and leave the figures to fill the gaps at the end.
for kind, chunk_name in CHUNK_NAMES.items():

    rule:
        name:
            kind
        input:
            earlier_chunks,
        output:
            "results/{study}/{model}/chunks/{chunk}.npz",
        log:
            "results/{study}/{model}/logs/{chunk}.log",
        wildcard_constraints:
            chunk=chunk_name,
        priority: 3 if kind == "control" else 2
        threads: with_spare_cores(chunk_job, FIRST_JOBS, most=1 if kind == "control" else 4)
        resources:
            mem_mb=memory_of(chunk_job),
            runtime=runtime_of(chunk_job),
        params:
            python=interpreter,
            kind=kind,
            task=task_of(chunk_job),
        shell:
            "{params.python:q} -m epiphase.launch.job_client {params.kind} {params.task} {output:q} {threads} > {log:q}"


rule aggregate:
    """Join a model's chunks, derive its theory, and judge outcomes and claims."""
    input:
        all_chunks,
        rerun_if_outdated(aggregate_job),
    output:
        dataset="results/{study}/{model}/dataset.nc",
        cells="results/{study}/{model}/cells.parquet",
        facts="results/{study}/{model}/facts.json",
        tables=expand(
            "results/{study}/{model}/{table}.{suffix}",
            table=["boundary", "agreement", "claims", "printed"],
            suffix=["csv", "tex"],
            allow_missing=True,
        ),
    log:
        "results/{study}/{model}/logs/aggregate.log",
    priority: 1
    threads: 1
    resources:
        mem_mb=memory_of(aggregate_job),
        runtime=runtime_of(aggregate_job),
    params:
        python=interpreter,
        task=task_of(aggregate_job),
    shell:
        "{params.python:q} -m epiphase.launch.job_client aggregate {params.task} {output.dataset:q} > {log:q}"


# The same job writes more tables for a sample.
if sample_folders():

    use rule aggregate as aggregate_sample with:
        output:
            dataset=rules.aggregate.output.dataset,
            cells=rules.aggregate.output.cells,
            facts=rules.aggregate.output.facts,
            tables=rules.aggregate.output.tables,
            more=[f"results/{{study}}/{{model}}/{name}" for name in SAMPLE_TABLES],
        wildcard_constraints:
            study=one_of(sample_folders()),

    ruleorder: aggregate_sample > aggregate
