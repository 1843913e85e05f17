# One job draws all of a model's figures, so there is a rule for each set of them.
for figures, experiments in figure_sets().items():

    rule:
        name:
            "_".join(["plot", *figures])
        input:
            dataset="results/{study}/{model}/dataset.nc",
            boundary="results/{study}/{model}/boundary.csv",
        output:
            [
                file
                for figure in figures
                for file in figure_files(
                    f"results/{{study}}/{{model}}/{figure}",
                    ("fate" if figure == "phase" and "trajectories" in figures else figure),
                    {"model": "{model}", "figure": figure},
                )
            ],
        log:
            "results/{study}/{model}/logs/plot.log",
        wildcard_constraints:
            study=one_of(experiments),
        threads: 1
        resources:
            mem_mb=memory_of(lambda wildcards: work(wildcards).plot),
            runtime=runtime_of(lambda wildcards: work(wildcards).plot),
        params:
            python=interpreter,
            task=lambda wildcards: work(wildcards).plot.task,
        shell:
            "{params.python:q} -m epiphase.jobs plot {params.task} {input.dataset:q} > {log:q}"


rule compare:
    """Draw a study's models side by side."""
    input:
        lambda wildcards: expand(
            "results/{study}/{model}/{file}",
            study=wildcards.study,
            model=PLAN.studies[wildcards.study],
            file=["dataset.nc", "boundary.csv"],
        ),
    output:
        figure_files(
            "results/{study}/comparison",
            "comparison",
            {"model": "all", "figure": "comparison"},
        ),
    log:
        "results/{study}/comparison.log",
    threads: 1
    resources:
        mem_mb=memory_of(lambda wildcards: PLAN.comparisons[wildcards.study]),
        runtime=runtime_of(lambda wildcards: PLAN.comparisons[wildcards.study]),
    params:
        python=interpreter,
        task=lambda wildcards: PLAN.comparisons[wildcards.study].task,
    shell:
        "{params.python:q} -m epiphase.jobs compare {params.task} {log:q} > {log:q}"


rule summarise:
    """Stack the tables of all studies, and record the versions, seeds and config."""
    input:
        experiment_files("agreement.csv"),
        experiment_files("claims.csv"),
        experiment_files("printed.csv"),
    output:
        [
            report(
                f"results/summary/{name}",
                caption=f"../report/{Path(name).stem}_table.rst",
                category="summary",
                labels={"table": name},
            )
            for name in (
                "provenance.json",
                "agreement.csv",
                "claims.csv",
                "printed.csv",
            )
        ],
        expand("results/summary/{table}.tex", table=["agreement", "claims", "printed"]),
    log:
        "results/summary/summarise.log",
    threads: 1
    resources:
        mem_mb=memory_of(lambda wildcards: PLAN.summary),
        runtime=runtime_of(lambda wildcards: PLAN.summary),
    params:
        python=interpreter,
        task=PLAN.summary.task,
    shell:
        "{params.python:q} -m epiphase.jobs summarise {params.task} {log:q} > {log:q}"
