"""The groups of options that several commands share."""

from argparse import Action, ArgumentParser, Namespace
from dataclasses import dataclass, field
from typing import Any

from . import values

DEFAULT_RMSE = 0.1
_MOST_REPEATS = 100_000
_MOST_CORES = 1024


@dataclass
class ModelChoice:
    """A `--model`, with the `--params` files and `--set` options that apply to it."""

    spec: str
    files: list[str] = field(default_factory=list)
    settings: list[values.Setting] = field(default_factory=list)


class _ModelOption(Action):
    """`--set` and `--params` are for the `--model` before them, or for all if they come first."""

    def __call__(
        self, _: ArgumentParser, namespace: Namespace, value: object, option: str | None = None
    ) -> None:
        shared = vars(namespace).setdefault("shared", ModelChoice(""))
        models = namespace.models = namespace.models or []
        own = models[-1] if models else shared
        if isinstance(value, values.Setting):
            own.settings.append(value)
        elif option == "--params":
            own.files.append(str(value))
        else:
            models.append(ModelChoice(str(value), list(shared.files), list(shared.settings)))


def add_model(parser: ArgumentParser, *, several: bool) -> None:
    add = parser.add_argument_group("the model").add_argument
    add(
        "--model",
        action=_ModelOption,
        dest="models",
        required=True,
        metavar="MODEL",
        help="ou, gbm, langevin, nlm or FILE.py:NAME" + ("; give two or more" if several else ""),
    )
    scope = "the --model before it (of all, if it comes first)" if several else "the model"
    add(
        "--set",
        action=_ModelOption,
        dest="models",
        type=values.setting,
        metavar="NAME=VALUE",
        help=f"change a parameter, x0 or interval of {scope}; a sequence is NAME=1,2,3, and one "
        "item NAME[0]=1; may be repeated",
    )
    add(
        "--params",
        action=_ModelOption,
        dest="models",
        metavar="FILE",
        help="take the parameters from what mlpf fit --json wrote; --set goes over them",
    )


def add_data(parser: ArgumentParser, *, is_observed: bool) -> None:
    add = parser.add_argument_group("the data").add_argument
    if is_observed:
        add("data", metavar="DATA.csv", help="a CSV, TSV or .xlsx file of observations")
        add(
            "--column",
            action="append",
            metavar="NAME",
            help="the observations' column, by name or position; repeat it for a vector "
            "(default: y, or y1, y2, ..., or the only column of numbers)",
        )
    else:
        add("--like", dest="data", metavar="DATA.csv", help="simulate at the rows of this file")
        parser.set_defaults(column=None)
    add(
        "--time-column",
        metavar="NAME",
        help="a column of times, or of dates, which count in days "
        "(default: the rows are one model interval apart)",
    )
    add(
        "--t0",
        type=values.time,
        metavar="T",
        help="the time or date of the initial state (default 0; for dates, one median gap before "
        "the first, which is day 0)",
    )
    add("--layout", choices=["nonmem"], help="nonmem: dose records, with ID, TIME, DV, AMT, ...")
    add("--sheet", metavar="NAME", help="the sheet of a workbook (default: the first with data)")
    add("--unit-column", metavar="NAME", help="the column that tells a panel's units apart")
    add("--unit", metavar="UNIT", help="use only this unit of the panel")
    add(
        "--covariate",
        action="append",
        metavar="NAME",
        help="a column that the model reads as p.NAME; may be repeated",
    )
    add("--covariates", metavar="FILE", help="a file of covariates, by time or by unit")
    add(
        "--interpolation",
        action="append",
        type=values.interpolation,
        metavar="[NAME=]KIND",
        help="linear (default), previous or next: of every covariate between its times, or of NAME",
    )
    add("--events", metavar="FILE", help="a file with a row for each event, for on_event")


def add_cores(parser: ArgumentParser, meaning: str = "how many to use (default: all)") -> None:
    parser.add_argument(
        "--cores",
        type=values.whole(1, _MOST_CORES),
        metavar="C",
        help=f"{meaning}; the result does not depend on it",
    )


def add_level(parser: ArgumentParser, default: object) -> None:
    parser.add_argument(
        "--level",
        type=values.whole(0),
        metavar="L",
        help=f"take 2^L Euler steps an interval at the finest level (default {default})",
    )


def add_design(
    parser: ArgumentParser,
    level: int,
    particles: int,
    repeats: int,
    share: str,
) -> None:
    """The defaults are only for the help: None tells an option that was left out."""
    add_level(parser, level)
    add = parser.add_argument
    add(
        "--particles",
        type=values.whole(1),
        metavar="N",
        help=f"particles {share} (default {particles})",
    )
    add(
        "--repeats",
        type=values.whole(2, _MOST_REPEATS),
        metavar="R",
        help=f"independent runs, which give the standard error (default {repeats})",
    )
    add(
        "--coupling",
        choices=["maximal", "sorted"],
        help="how a pair of levels is resampled: as in the paper (default), or in sorted order",
    )
    for name, meaning in (
        ("--guided", "lean each step toward the next observation; for precise data"),
        ("--quasi-random", "spread the noise evenly over the particles; for less variance"),
    ):
        add(name, action="store_true", default=None, help=meaning)


def add_method(parser: ArgumentParser, *methods: str) -> None:
    meanings = {"mlpf": "multilevel (default)", "pf": "plain", "exact": "Kalman or grid filter"}
    described = "; ".join(f"{method}: {meanings[method]}" for method in methods)
    parser.add_argument("--method", choices=methods, default="mlpf", help=described)


def given(options: Namespace, *names: str) -> list[str]:
    """Those of these options that were given, as they are typed."""
    return [f"--{name.replace('_', '-')}" for name in names if getattr(options, name) is not None]


def keywords(options: Namespace, *names: str) -> dict[str, Any]:
    """Those that were given, as the library's arguments. The rest keep its defaults."""
    return {name: value for name in names if (value := getattr(options, name)) is not None}
