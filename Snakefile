# From observations to the paper's figures and tables. See docs/workflow.md.

from snakemake.utils import min_version

min_version("9.0")


configfile: Path(workflow.basedir, "config", "config.yaml")


include: "workflow/rules/common.smk"
include: "workflow/rules/data.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/reference.smk"
include: "workflow/rules/aggregate.smk"
include: "workflow/rules/store.smk"
include: "workflow/rules/rates.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/verdicts.smk"
include: "workflow/rules/comparison.smk"
include: "workflow/rules/survey.smk"
include: "workflow/rules/accuracy.smk"
include: "workflow/rules/article.smk"


rule all:
    default_target: True
    input:
        # Asking for the tidy tables makes a fresh clone redraw the committed figures too.
        expand(TIDY_FILES.values(), scale=DRAWN_SCALES),
        expand(FIGURE_FILES, scale=DRAWN_SCALES),
        expand(COMPARISON_FILES, scale=filter(has_comparison, DRAWN_SCALES)),
        [ARTICLE_FILES, ACCURACY_FIGURES] if HAS_ARTICLE else [],
