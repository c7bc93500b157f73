rule particle_reference:
    """The paper's stand-in for the truth: a plain filter at a finer level than any studied."""
    input:
        model_file,
        sources("study/runs/batches.py"),
        observations=OBSERVATIONS,
    output:
        f"results/{DATASET}/reference-L{{L}}/{{first}}-{{last}}.json",
    log:
        f"logs/{DATASET}/reference-L{{L}}/{{first}}-{{last}}.log",
    # These jobs cannot be cut shorter than one repetition, so they go first.
    priority: 1
    resources:
        **BATCH_RESOURCES,
    params:
        job=lambda wildcards: PLAN.batch_job(batch_of(wildcards)),
    run:
        run_job(log, batches.run_batch, input.observations, output[0], **params.job)


rule exact_reference:
    """The Kalman filter where there is one, and the grid filter at every level."""
    input:
        model_file,
        sources("study/runs/reference.py"),
        observations=OBSERVATIONS,
    output:
        EXACT,
    log:
        f"logs/{DATASET}/exact.log",
    priority: 1
    resources:
        mem_mb=2000,
        runtime=30,
    params:
        job=lambda wildcards: PLAN.exact_job(wildcards.model),
    run:
        run_job(log, reference.write_exact, input.observations, output[0], **params.job)
