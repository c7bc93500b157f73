localrules:
    pack,
    tidy_tables,


rule pack:
    """One model's observations, runs and references, in the format of paper/runs/."""
    input:
        sources("study/runs/archive.py"),
        observations=lambda w: expand(OBSERVATIONS, dataset=PLAN.datasets, **w),
        exact=lambda w: expand(EXACT, dataset=PLAN.datasets, **w),
        batches=lambda w: PLAN.batch_files(w.model),
    output:
        ARCHIVE,
    log:
        f"logs/{SCALE}/{{model}}/pack.log",
    priority: 1
    params:
        design=lambda wildcards: PLAN.design(wildcards.model),
    run:
        run_job(
            log,
            archive.pack,
            output[0],
            params.design,
            input.observations,
            input.exact,
            input.batches,
        )


rule tidy_tables:
    input:
        sources("study/analysis/tidy.py"),
        archives=archives,
    output:
        **TIDY_FILES,
    log:
        "logs/{scale}/tidy_tables.log",
    priority: 1
    run:
        run_job(log, tidy.write_tables, wildcards.scale, input.archives, **output)


# Defined at this scale only, so that no other run can set out to remake the stored results.
if SCALE == "paper":

    rule store_model:
        input:
            ARCHIVE,
        output:
            STORED,
        log:
            "logs/paper/{model}/store.log",
        localrule: True
        run:
            run_job(log, archive.copy, input[0], output[0])

    rule store:
        """Replace paper/runs/ with this run's results."""
        input:
            expand(ARCHIVE, model=config["models"]),
            expand(STORED, model=config["models"]),
