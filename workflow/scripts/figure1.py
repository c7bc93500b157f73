from pathlib import Path

from multilevel_pf.study.analysis.labels import read_shown_models
from multilevel_pf.study.analysis.table_files import read_csv
from multilevel_pf.study.report.plots import draw_coupling
from multilevel_pf.study.runs.logs import logged

files, folder = snakemake.input, Path(snakemake.output[0]).parent
with logged(snakemake.log[0]):
    shown = read_shown_models(files.design, files.published)
    for name, measure in snakemake.params.figures.items():
        draw_coupling(folder / name, shown, read_csv(files.points), read_csv(files.rates), measure)
