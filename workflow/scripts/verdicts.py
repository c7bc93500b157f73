from multilevel_pf.study.analysis.labels import read_shown_models
from multilevel_pf.study.analysis.summaries import read_experiments
from multilevel_pf.study.analysis.table_files import write_csv
from multilevel_pf.study.analysis.verdict_tables import weigh_evidence
from multilevel_pf.study.runs.formats import read_json
from multilevel_pf.study.runs.logs import logged

files, params = snakemake.input, snakemake.params
with logged(snakemake.log[0]):
    shown = read_shown_models(files.design, files.published)
    experiments = read_experiments(
        files.runs, files.references, seed=params.seed, bootstrap_samples=params.bootstrap_samples
    )
    reruns = [read_json(path) for path in files.reruns]
    tables = weigh_evidence(
        shown, experiments, variance_at=params.variance_at, cost=params.cost, reruns=reruns
    )
    for name, table in tables.items():
        write_csv(snakemake.output[name], table)
