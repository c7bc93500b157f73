from pathlib import Path

from multilevel_pf.study.analysis.labels import read_shown_models
from multilevel_pf.study.analysis.rates import fit_rates
from multilevel_pf.study.analysis.summaries import read_experiments
from multilevel_pf.study.analysis.table_files import FIT_DIGITS, write_csv
from multilevel_pf.study.report.tables import write_tables
from multilevel_pf.study.runs.logs import logged

files, params = snakemake.input, snakemake.params
with logged(snakemake.log[0]):
    shown = read_shown_models(files.design, files.published)
    experiments = read_experiments(
        files.runs, files.references, seed=params.seed, bootstrap_samples=params.bootstrap_samples
    )
    rates = fit_rates(shown, experiments, variance_at=params.variance_at, cost=params.cost)
    for name, table in rates.items():
        write_csv(snakemake.output[name], table, 4 if name.endswith("points") else FIT_DIGITS)
    write_tables(Path(snakemake.output[0]).parent, shown, rates, params.cost)
