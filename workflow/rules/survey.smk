# The comparison over many data sets, other designs, and pairs of a fixed size.

SURVEY_REFIT = "results/{scale}/{model}/survey/refit.json"
SURVEY_BIASES = "results/{scale}/{model}/survey/biases/{source}/data{dataset}.json"
SURVEY_BATCH = "results/{scale}/{model}/survey/{trial}/data{dataset}/{first}-{last}.json"
HEAD_TO_HEAD = "results/{scale}/{model}/survey/head_to_head/data{dataset}.json"
SURVEY = "results/{scale}/{model}/survey.tar.xz"
SURVEY_TABLES = expand(
    "figures/{{scale}}/survey_{table}.csv",
    table=["settings", "gains", "gain_spread", "head_to_head", "projection", "bias_growth"]
    + ["rate_spread", "rate_check", "fixed", "fixed_rates", "factors"],
)
SURVEY_FILES = [
    *expand("figures/{{scale}}/survey_{name}.{form}", name=["gains", "fixed"], form=["pdf", "png"]),
    *SURVEY_TABLES,
]


wildcard_constraints:
    source="|".join(survey_datasets.SOURCES),
    trial=r"[\w-]+",


localrules:
    pack_survey,
    survey,
    store_survey,


rule survey_refit:
    """Constants fitted to the study's data. Data drawn with them make the model a wrong one."""
    input:
        model_file,
        sources("study/survey/datasets.py"),
        study=archive_of,
    output:
        SURVEY_REFIT,
    log:
        "logs/{scale}/{model}/survey/refit.log",
    resources:
        mem_mb=2000,
        runtime=30,
    params:
        free=lambda wildcards: survey_plan(wildcards.scale, wildcards.model).refitted,
    run:
        run_job(log, survey_datasets.write_refit, input.study, output[0], free=params.free)


rule survey_biases:
    """One data set, and the exact bias of each level on it."""
    input:
        model_file,
        sources("study/survey/datasets.py"),
        study=archive_of,
        refit=lambda w: [SURVEY_REFIT.format(**w)] * any(survey_datasets.SOURCES[w.source]),
    output:
        SURVEY_BIASES,
    log:
        "logs/{scale}/{model}/survey/biases/{source}/data{dataset}.log",
    resources:
        mem_mb=2000,
        runtime=30,
    params:
        finest=lambda wildcards: survey_settings(wildcards)["pilot_level"],
    run:
        run_job(
            log,
            survey_datasets.write_biases,
            input.study,
            input.refit,
            output[0],
            source=wildcards.source,
            dataset=int(wildcards.dataset),
            finest=params.finest,
        )


rule survey_runs:
    """One batch of pilots, of pairs of a fixed size, or of plain filters with more particles."""
    input:
        model_file,
        sources("study/survey/trials.py"),
        study=archive_of,
    output:
        SURVEY_BATCH,
    log:
        "logs/{scale}/{model}/survey/{trial}/data{dataset}/{first}-{last}.log",
    resources:
        mem_mb=2000,
        runtime=survey_minutes,
    params:
        trial=lambda wildcards: repr(survey_trial(wildcards)),
    run:
        run_job(
            log,
            survey_trials.write_runs,
            input.study,
            output[0],
            trials=[survey_trial(wildcards)],
            repetitions=survey_repetitions(wildcards),
        )


rule head_to_head:
    """The plain and the multilevel filter on one data set, each at its best."""
    input:
        model_file,
        sources("study/survey/trials.py"),
        study=archive_of,
        parts=head_to_head_inputs,
    output:
        HEAD_TO_HEAD,
    log:
        "logs/{scale}/{model}/survey/head_to_head/data{dataset}.log",
    resources:
        mem_mb=2000,
        runtime=90,
    params:
        settings=lambda w: survey_settings(
            w, "compared", "target", "repetitions", "study_repetitions"
        ),
    run:
        run_job(
            log,
            survey_trials.write_head_to_head,
            input.study,
            input.parts,
            output[0],
            dataset=int(wildcards.dataset),
            settings=params.settings,
        )


rule pack_survey:
    input:
        sources("study/survey/archive.py"),
        study=archive_of,
        parts=survey_parts,
    output:
        SURVEY,
    log:
        "logs/{scale}/{model}/survey/pack.log",
    params:
        settings=lambda wildcards: survey_settings(wildcards),
    run:
        run_job(
            log,
            survey_archive.pack,
            input.study,
            input.parts,
            output[0],
            settings=params.settings,
        )


rule survey_results:
    """Gains, variance rates and biases over data sets, and the paper's comparison at other sizes."""
    input:
        sources("study/survey/archive.py", "study/survey/figures.py"),
        **TIDY_FILES,
        archives=lambda wildcards: archives_at(wildcards.scale),
        surveys=lambda wildcards: surveys_at(wildcards.scale),
        published=PUBLISHED,
    output:
        [
            report(
                path,
                caption="../report/survey.rst",
                category="Many data sets",
                subcategory="{scale}",
            )
            for path in SURVEY_FILES
        ],
    log:
        "logs/{scale}/survey.log",
    conda:
        ENVIRONMENT
    params:
        bootstrap_samples=setting("bootstrap_samples"),
        seed=setting("seed"),
    script:
        "../scripts/survey.py"


rule survey:
    """At the config's scale, on request. `all` draws only the stored one."""
    input:
        expand(SURVEY_FILES, scale=SCALE),


rule store_survey:
    """Declares no output, so that a changed source file never sets off these runs by itself."""
    input:
        expand(SURVEY, scale="paper", model=config["models"]),
    log:
        "logs/paper/store_survey.log",
    run:
        for measured, model in zip(input, config["models"]):
            run_job(log, archive.copy, measured, STORED_SURVEY.format(model=model))
