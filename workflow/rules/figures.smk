# Each figure's name, and the measure or the n that it shows.
COUPLING_FIGURES = {
    "figure1": "difference",
    "figure1_log_ratio": "log_ratio",
    "figure1_decoupling": "decoupling",
}
COST_FIGURES = {"figure2": None, "figure2_n10": 10, "figure2_n100": 100}

PLOT_FILES = {
    name: [f"figures/{{scale}}/{name}.{form}" for form in ("pdf", "png", "csv")]
    for name in COUPLING_FIGURES | COST_FIGURES
}
FIGURE_FILES = [path for paths in (PLOT_FILES | TABLE_FILES).values() for path in paths]


rule figure1:
    """The coupling's rates."""
    input:
        sources("study/report/plots.py"),
        points=RATE_FILES["coupling_points"],
        rates=RATE_FILES["coupling_rates"],
        design=TIDY_FILES["design"],
        published=PUBLISHED,
    output:
        [
            report(
                path,
                caption=f"../report/{name}.rst",
                category="Figure 1: variance rates",
                subcategory="{scale}",
            )
            for name in COUPLING_FIGURES
            for path in PLOT_FILES[name]
        ],
    log:
        "logs/{scale}/figure1.log",
    conda:
        ENVIRONMENT
    params:
        figures=COUPLING_FIGURES,
    script:
        "../scripts/figure1.py"


rule figure2:
    """Cost against mean squared error."""
    input:
        sources("study/report/plots.py"),
        points=RATE_FILES["cost_points"],
        slopes=RATE_FILES["cost_slopes"],
        design=TIDY_FILES["design"],
        published=PUBLISHED,
    output:
        [
            report(
                path,
                caption="../report/figure2.rst",
                category="Figure 2: cost rates",
                subcategory="{scale}",
            )
            for name in COST_FIGURES
            for path in PLOT_FILES[name]
        ],
    log:
        "logs/{scale}/figure2.log",
    conda:
        ENVIRONMENT
    params:
        figures=COST_FIGURES,
        cost=setting("cost"),
    script:
        "../scripts/figure2.py"
