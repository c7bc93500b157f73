ARTICLE_FILES = ["paper/article.html", "paper/article.md"]
VERDICTS = "figures/{scale}/verdicts.csv"
CAUSES = "first_observation", "particle_effect", "log_variance_slopes", "log_ratio_growth"
EVIDENCE_FILES = {
    table: f"results/{{scale}}/evidence/{table}.csv"
    for table in ("checks", "slopes", "signs", "growth", *CAUSES)
}
ARTICLE_INPUTS = {
    "source": sources(
        "study/report/article_causes.py",
        "study/report/article_details.py",
        "study/accuracy/section.py",
        "study/report/notebook.py",
    ),
    "notebook": in_repo("paper/article.py"),
    "style": in_repo("paper/article.css"),
    "published": PUBLISHED,
    "design": TIDY_FILES["design"],
    "verdicts": VERDICTS,
    "tables": [TIDY_FILES["references"], *RATE_FILES.values(), *EVIDENCE_FILES.values()],
    "figures": FIGURE_FILES,
}
PAPER_INPUTS = {
    name: paths.format(scale="paper") if isinstance(paths, str) else expand(paths, scale="paper")
    for name, paths in ARTICLE_INPUTS.items()
}


rule verdicts:
    input:
        sources("study/analysis/verdict_tables.py"),
        **TIDY_FILES,
        published=PUBLISHED,
    output:
        **EVIDENCE_FILES,
        verdicts=report(
            VERDICTS, caption="../report/verdicts.rst", category="Article", subcategory="{scale}"
        ),
    log:
        "logs/{scale}/verdicts.log",
    conda:
        ENVIRONMENT
    params:
        cost=setting("cost"),
        variance_at=setting("variance_at"),
        bootstrap_samples=setting("bootstrap_samples"),
        seed=setting("seed"),
    script:
        "../scripts/verdicts.py"


rule article_at_scale:
    """The article at any scale, on request: `snakemake figures/quick/article.html`."""
    input:
        **ARTICLE_INPUTS,
    output:
        page="figures/{scale}/article.html",
        markdown="figures/{scale}/article.md",
    log:
        "logs/{scale}/article_at_scale.log",
    conda:
        ENVIRONMENT
    params:
        cost=setting("cost"),
        bootstrap_samples=setting("bootstrap_samples"),
    script:
        "../scripts/article.py"


use rule article_at_scale as article with:
    input:
        **PAPER_INPUTS,
        accuracy=ACCURACY_FIGURES,
    output:
        page=report(ARTICLE_FILES[0], caption="../report/article.rst", category="Article"),
        markdown=ARTICLE_FILES[1],
    log:
        "logs/paper/article.log",
    params:
        cost=CONFIGS["paper"]["cost"],
        bootstrap_samples=CONFIGS["paper"]["bootstrap_samples"],
