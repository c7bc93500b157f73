from pathlib import Path

from multilevel_pf.study.accuracy.figure import draw_accuracy
from multilevel_pf.study.runs.logs import logged

with logged(snakemake.log[0]):
    files = snakemake.input
    draw_accuracy(Path(snakemake.output[0]).parent, files.measurements, files.peer_costs)
