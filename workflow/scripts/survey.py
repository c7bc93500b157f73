from pathlib import Path

from multilevel_pf.study.analysis.labels import read_shown_models
from multilevel_pf.study.analysis.summaries import read_experiments
from multilevel_pf.study.runs.archive import read_archive
from multilevel_pf.study.runs.logs import logged
from multilevel_pf.study.survey.archive import read_survey
from multilevel_pf.study.survey.figures import draw_survey

files, params = snakemake.input, snakemake.params
with logged(snakemake.log[0]):
    surveys = [
        read_survey(read_archive(study), path, params.bootstrap_samples)
        for study, path in zip(files.archives, files.surveys, strict=True)
    ]
    experiments = read_experiments(files.runs, files.references, **params)
    shown = read_shown_models(files.design, files.published)
    draw_survey(Path(snakemake.output[0]).parent, shown, surveys, experiments)
