# One job draws all of a model's figures. A rule's outputs are fixed, so each set of figures has
# its own rule, which is open only to the experiments that have that set.
for figures, folders in figure_sets().items():

    rule:
        name:
            plot_rule_name(figures)
        input:
            dataset="results/{study}/{model}/dataset.nc",
            boundary="results/{study}/{model}/boundary.csv",
            marker=rerun_if_outdated(plot_job),
        output:
            [
                file
                for figure in figures
                for file in figure_files(
                    f"results/{{study}}/{{model}}/{figure}",
                    caption_name(figure, figures),
                    {"model": "{model}", "figure": figure},
                )
            ],
            "results/{study}/{model}/figures.json",
            "results/{study}/{model}/pointing.json",
        log:
            "results/{study}/{model}/logs/plot.log",
        wildcard_constraints:
            study=one_of(folders),
        threads: with_spare_cores(plot_job, JOB_COUNTS["plot"], most=len(figures))
        resources:
            mem_mb=memory_of(plot_job),
            runtime=runtime_of(plot_job),
        params:
            python=interpreter,
            task=task_of(plot_job),
        shell:
            "{params.python:q} -m epiphase.launch.job_client plot {params.task} {input.dataset:q} {threads} > {log:q}"


rule compare:
    """Draw a study's models side by side."""
    input:
        lambda wildcards: expand(
            "results/{study}/{model}/{file}",
            study=wildcards.study,
            model=PLAN.studies[wildcards.study],
            file=["dataset.nc", "boundary.csv"],
        ),
        rerun_if_outdated(compare_job),
    output:
        figure_files(
            "results/{study}/comparison",
            "comparison",
            {"model": "all", "figure": "comparison"},
        ),
        "results/{study}/comparison.json",
    log:
        "results/{study}/comparison.log",
    priority: 1
    threads: 1
    resources:
        mem_mb=memory_of(compare_job),
        runtime=runtime_of(compare_job),
    params:
        python=interpreter,
        task=task_of(compare_job),
    shell:
        "{params.python:q} -m epiphase.launch.job_client compare {params.task} {log:q} > {log:q}"


rule summarise:
    """Stack the tables of all studies, and record the versions, seeds and config."""
    input:
        experiment_files("agreement.csv"),
        experiment_files("claims.csv"),
        experiment_files("printed.csv"),
        rerun_if_outdated(summary_job),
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
        mem_mb=memory_of(summary_job),
        runtime=runtime_of(summary_job),
    params:
        python=interpreter,
        task=task_of(summary_job),
    shell:
        "{params.python:q} -m epiphase.launch.job_client summarise {params.task} {log:q} > {log:q}"


rule page:
    """Write the report. It takes a second, so on a cluster it does not wait in the queue."""
    input:
        experiment_files("facts.json"),
        experiment_files("pointing.json"),
        [job.output for job in (*PLAN.comparisons.values(), PLAN.summary)],
        rerun_if_outdated(page_job),
    output:
        page="results/report.html",
        findings="results/summary/findings.txt",
    log:
        "results/summary/page.log",
    localrule: True
    threads: 1
    params:
        python=interpreter,
        task=task_of(page_job),
    shell:
        "{params.python:q} -m epiphase.launch.job_client page {params.task} {output.page:q} > {log:q}"
