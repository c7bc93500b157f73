localrules:
    simulate_data,
    read_data,


ruleorder: read_data > simulate_data


rule simulate_data:
    input:
        model_file,
        sources("study/runs/simulated_data.py"),
        like=data_with_tables,
    output:
        OBSERVATIONS,
    log:
        f"logs/{DATASET}/observations.log",
    params:
        job=lambda wildcards: PLAN.data_job(wildcards.model, int(wildcards.dataset)),
    run:
        run_job(log, simulated_data.simulate_observations, output[0], input.like, **params.job)


rule read_data:
    input:
        sources("study/runs/file_data.py"),
        lambda wildcards: PLAN.studied[wildcards.model].table_files,
        file=lambda wildcards: PLAN.studied[wildcards.model].data_file,
    output:
        OBSERVATIONS,
    log:
        f"logs/{DATASET}/observations.log",
    wildcard_constraints:
        model="|".join(name for name, s in PLAN.studied.items() if s.data_file) or "-",
        dataset="0",
    params:
        job=lambda wildcards: PLAN.studied[wildcards.model].reading,
    run:
        run_job(log, file_data.copy_observations, input.file, output[0], **params.job)
