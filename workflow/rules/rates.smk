RATE_FILES = {
    table: f"results/{{scale}}/rates/{table}.csv"
    for table in ("coupling_points", "coupling_rates", "cost_points", "cost_slopes")
}
TABLE_FILES = {
    table: [f"figures/{{scale}}/{table}.{form}" for form in ("csv", "md", "tex")]
    for table in ("table1", "table2", "table3")
}
PUBLISHED = in_repo("config/published.yaml")


rule rates:
    """The regressions and Tables 1 to 3, in one job because starting it costs as much as they do."""
    input:
        sources("study/analysis/rates.py", "study/report/tables.py"),
        **TIDY_FILES,
        published=PUBLISHED,
    output:
        [
            report(
                path,
                caption=f"../report/{table}.rst",
                category="Tables",
                subcategory="{scale}",
            )
            for table, paths in TABLE_FILES.items()
            for path in paths
        ],
        **RATE_FILES,
    log:
        "logs/{scale}/rates.log",
    conda:
        ENVIRONMENT
    params:
        cost=setting("cost"),
        variance_at=setting("variance_at"),
        bootstrap_samples=setting("bootstrap_samples"),
        seed=setting("seed"),
    script:
        "../scripts/rates.py"
