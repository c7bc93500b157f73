from multilevel_pf.study.accuracy.measure import measure_model
from multilevel_pf.study.runs.jobs import run_job

files, name = snakemake.input, snakemake.wildcards.model
run_job(
    snakemake.log,
    measure_model,
    files.observations,
    snakemake.output[0],
    name,
    snakemake.params.seed,
)
