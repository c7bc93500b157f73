ARTICLE_FILES = [
    *expand(
        "paper/{document}.{form}", document=["article", "supplement"], form=["md", "html", "pdf"]
    ),
    "results/paper/README.md",
]
TEXT_SOURCES = sources("study/report/bibliography.py", "study/report/notebook.py")
# Every file whose numbers a text may quote. It needs no picture until it becomes a page.
QUOTED_FILES = [
    VERDICTS,
    TIDY_FILES["references"],
    *RATE_FILES.values(),
    *EVIDENCE_FILES.values(),
    *(path for paths in TABLE_FILES.values() for path in paths),
]
PICTURES = [path for path in FIGURE_FILES if path.endswith(".png")]
PAPER_ONLY_FILES = [*DIAGNOSIS_FILES, *expand([*COMPARISON_FILES, *SURVEY_FILES], scale="paper")]


wildcard_constraints:
    document="article|supplement",


localrules:
    page_at_scale,
    page,
    article_pdf,
    readme,


rule article_at_scale:
    """Any scale's results without the prose, on request: `snakemake figures/quick/article.html`."""
    input:
        TEXT_SOURCES,
        notebook=in_repo("paper/results.py"),
        design=TIDY_FILES["design"],
        published=PUBLISHED,
        quoted=QUOTED_FILES,
    output:
        "figures/{scale}/article.md",
    log:
        "logs/{scale}/article_at_scale.log",
    conda:
        ENVIRONMENT
    params:
        config=lambda wildcards: {"scale": wildcards.scale},
    script:
        "../scripts/article.py"


use rule article_at_scale as article with:
    input:
        TEXT_SOURCES,
        sources("study/comparison/results.py", "study/report/tables.py"),
        notebook=in_repo("paper/{document}.py"),
        design=TIDY_FILES["design"].format(scale="paper"),
        published=PUBLISHED,
        quoted=[*expand(QUOTED_FILES, scale="paper"), *PAPER_ONLY_FILES],
        bibliography=in_repo("paper/references.bib"),
        comparisons=comparisons_at("paper"),
        ample_design=TIDY_FILES["design"].format(scale="ample"),
    output:
        "paper/{document}.md",
    log:
        "logs/paper/{document}.log",
    params:
        config={key: CONFIGS["paper"][key] for key in ("scale", "cost", "bootstrap_samples")},


rule page_at_scale:
    input:
        sources("study/report/page.py"),
        PICTURES,
        markdown="figures/{scale}/article.md",
        style=in_repo("paper/article.css"),
    output:
        "figures/{scale}/article.html",
    log:
        "logs/{scale}/page_at_scale.log",
    run:
        run_job(log, write_page, input.markdown, input.style, output[0])


use rule page_at_scale as page with:
    input:
        sources("study/report/page.py"),
        expand(PICTURES, scale="paper"),
        PAPER_ONLY_FILES,
        markdown="paper/{document}.md",
        style=in_repo("paper/article.css"),
    output:
        report("paper/{document}.html", caption="../report/article.rst", category="Article"),
    log:
        "logs/paper/{document}_page.log",


rule article_pdf:
    input:
        sources("study/report/pdf.py"),
        expand(PICTURES, scale="paper"),
        PAPER_ONLY_FILES,
        markdown="paper/{document}.md",
        template=in_repo("paper/article.typ"),
        metadata=in_repo("paper/metadata.yaml"),
    output:
        report("paper/{document}.pdf", caption="../report/article.rst", category="Article"),
    log:
        "logs/paper/{document}_pdf.log",
    run:
        run_job(log, write_pdf, input.markdown, input.template, input.metadata, output[0])


use rule article as finding with:
    output:
        "results/paper/{document}.md",
    wildcard_constraints:
        document="finding",


rule readme:
    """The finding of `paper/finding.py`, copied into the README."""
    input:
        sources("study/report/readme.py"),
        finding="results/paper/finding.md",
        readme=in_repo("README.md"),
    output:
        "results/paper/README.md",
    log:
        "logs/paper/readme.log",
    run:
        run_job(log, update_readme, input.finding, input.readme, output[0])
