rule simulate:
    """One batch of repetitions of the plain or the multilevel filter, with finest level L."""
    input:
        model_file,
        sources("study/runs/batches.py"),
        observations=OBSERVATIONS,
    output:
        f"results/{DATASET}/{{method}}-L{{L}}/{{first}}-{{last}}.json",
    log:
        f"logs/{DATASET}/{{method}}-L{{L}}/{{first}}-{{last}}.log",
    resources:
        **BATCH_RESOURCES,
    params:
        job=lambda wildcards: PLAN.batch_job(batch_of(wildcards)),
    run:
        run_job(log, batches.run_batch, input.observations, output[0], **params.job)


rule runs:
    """Every particle filter of this scale, and nothing that follows them."""
    input:
        lambda _: [path for model in config["models"] for path in PLAN.batch_files(model)],
