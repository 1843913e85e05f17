rule simulate:
    """Run the ensembles of a chunk of cells."""
    output:
        "results/{study}/{model}/chunks/{chunk,[0-9a-f]+-[0-9]+-[0-9]+}.npz",
    log:
        "results/{study}/{model}/logs/{chunk}.log",
    threads: lambda wildcards: chunk_job(wildcards).threads
    resources:
        mem_mb=memory_of(chunk_job),
        runtime=runtime_of(chunk_job),
    params:
        python=interpreter,
        task=lambda wildcards: chunk_job(wildcards).task,
    shell:
        "{params.python:q} -m epiphase.jobs simulate {params.task} {output:q} {threads} > {log:q}"


rule refine:
    """Add cells near the boundary that the earlier rounds of an adaptive study measured."""
    input:
        lambda wildcards: chunk_files(wildcards, work(wildcards).before(wildcards.chunk)),
    output:
        "results/{study}/{model}/chunks/{chunk,[0-9a-f]+-round[0-9-]+}.npz",
    log:
        "results/{study}/{model}/logs/{chunk}.log",
    threads: lambda wildcards: chunk_job(wildcards).threads
    resources:
        mem_mb=memory_of(chunk_job),
        runtime=runtime_of(chunk_job),
    params:
        python=interpreter,
        task=lambda wildcards: chunk_job(wildcards).task,
    shell:
        "{params.python:q} -m epiphase.jobs refine {params.task} {output:q} {threads} > {log:q}"


rule control:
    """Solve the control problems of a chunk of cells."""
    output:
        "results/{study}/{model}/chunks/{chunk,[0-9a-f]+-control-[0-9-]+}.npz",
    log:
        "results/{study}/{model}/logs/{chunk}.log",
    threads: 1
    resources:
        mem_mb=memory_of(chunk_job),
        runtime=runtime_of(chunk_job),
    params:
        python=interpreter,
        task=lambda wildcards: chunk_job(wildcards).task,
    shell:
        "{params.python:q} -m epiphase.jobs control {params.task} {output:q} {threads} > {log:q}"


rule aggregate:
    """Join a model's chunks, derive its theory, and judge outcomes and claims."""
    input:
        lambda wildcards: chunk_files(wildcards, work(wildcards).jobs),
    output:
        dataset="results/{study}/{model}/dataset.nc",
        cells="results/{study}/{model}/cells.parquet",
        tables=expand(
            "results/{study}/{model}/{table}.{suffix}",
            table=["boundary", "agreement", "claims", "printed"],
            suffix=["csv", "tex"],
            allow_missing=True,
        ),
    log:
        "results/{study}/{model}/logs/aggregate.log",
    threads: 1
    resources:
        mem_mb=memory_of(lambda wildcards: work(wildcards).aggregate),
        runtime=runtime_of(lambda wildcards: work(wildcards).aggregate),
    params:
        python=interpreter,
        task=lambda wildcards: work(wildcards).aggregate.task,
    shell:
        "{params.python:q} -m epiphase.jobs aggregate {params.task} {output.dataset:q} > {log:q}"
