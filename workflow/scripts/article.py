from pathlib import Path

from multilevel_pf.study.report.notebook import build_article
from multilevel_pf.study.runs.logs import logged

files = snakemake.input
with logged(snakemake.log[0]):
    build_article(
        files.notebook,
        files.style,
        markdown=snakemake.output.markdown,
        page=snakemake.output.page,
        parameters={
            "results": Path(files.design).parent,
            "figures": Path(files.verdicts).parent,
            "published": Path(files.published),
            "cost": snakemake.params.cost,
            "bootstrap_samples": snakemake.params.bootstrap_samples,
        },
    )
