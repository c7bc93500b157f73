ARTICLE_FILES = expand(
    "paper/{document}.{form}", document=["article", "supplement"], form=["md", "html"]
)
TEXT_SOURCES = sources("study/report/findings.py", "study/report/notebook.py")
# Every file whose numbers a text may quote. It needs no picture until it becomes a page.
QUOTED_FILES = [
    VERDICTS,
    TIDY_FILES["references"],
    *RATE_FILES.values(),
    *EVIDENCE_FILES.values(),
    *(path for paths in TABLE_FILES.values() for path in paths),
]
PICTURES = [path for path in FIGURE_FILES if path.endswith(".png")]


wildcard_constraints:
    document="article|supplement",


localrules:
    page_at_scale,
    page,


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
        sources("study/accuracy/results.py"),
        notebook=in_repo("paper/{document}.py"),
        design=TIDY_FILES["design"].format(scale="paper"),
        published=PUBLISHED,
        quoted=[*expand(QUOTED_FILES, scale="paper"), *DIAGNOSIS_FILES, *ACCURACY_FIGURES],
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
        DIAGNOSIS_FILES,
        ACCURACY_FIGURES,
        markdown="paper/{document}.md",
        style=in_repo("paper/article.css"),
    output:
        report("paper/{document}.html", caption="../report/article.rst", category="Article"),
    log:
        "logs/paper/{document}_page.log",
