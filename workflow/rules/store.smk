# These rules exist only at a stored scale, so that no other run can set out to remake paper/runs/.

if SCALE == "paper":

    rule rerun_small_levels:
        """Independent runs of the small L, whose scatter a bootstrap understates."""
        input:
            sources("study/runs/reruns.py"),
            archive=ARCHIVE,
        output:
            RERUNS,
        log:
            "logs/paper/{model}/reruns.log",
        run:
            run_job(log, reruns.write_reruns, input.archive, output[0])

    rule store_reruns:
        input:
            RERUNS,
        output:
            STORED_RERUNS,
        log:
            "logs/paper/{model}/store_reruns.log",
        localrule: True
        run:
            run_job(log, archive.copy, input[0], output[0])


if SCALE in STORED:

    rule store_model:
        input:
            ARCHIVE,
        output:
            STORED[SCALE],
        log:
            f"logs/{SCALE}/{{model}}/store.log",
        localrule: True
        run:
            run_job(log, archive.copy, input[0], output[0])

    rule store:
        """Replace this scale's part of paper/runs/ with this run's results."""
        input:
            expand([ARCHIVE, STORED[SCALE]], model=config["models"]),
            expand([RERUNS, STORED_RERUNS], model=config["models"]) if SCALE == "paper" else [],
