"""The commands, with their options and help."""

import argparse
from argparse import ArgumentParser
from typing import Any, NoReturn

from . import values
from .options import DEFAULT_RMSE, add_cores, add_data, add_design, add_level, add_method, add_model

_DESIGN = {"level": 4, "particles": 4096, "repeats": 16}  # the library's defaults
_SHARE = "in a plain filter, or at level 0 of a multilevel one"
# Each command's summary, then its examples.
_COMMANDS = {
    "loglik": (
        "the log-likelihood with its standard error",
        "data.csv --model ou --set sigma=0.6",
        "data.csv --model ou --level 3 --particles 2000 --seed 1 --json",
    ),
    "fit": (
        "maximum-likelihood estimates with their standard errors",
        "data.csv --model ou --free theta=0: --free mu --output fit.json",
    ),
    "posterior": (
        "the posterior of the parameters, and the evidence",
        "data.csv --model ou --prior theta=lognorm:1 --prior mu=norm:0,5 --output draws.csv",
    ),
    "compare": (
        "the log Bayes factors of several models on one data set",
        "data.csv --model ou --model ou --set sigma=1 --model nlm",
    ),
    "filter": (
        "the filter mean of phi over time, as CSV",
        "data.csv --model ou --output means.csv --plot means.png",
    ),
    "smooth": (
        "the hidden state given all the data, with its quantiles, as CSV",
        "data.csv --model ou --output states.csv --plot states.png",
    ),
    "forecast": (
        "states and observations after the data end, as CSV",
        "data.csv --model ou --ahead 10 --plot fan.png",
    ),
    "residuals": (
        "one-step residuals, standard normal if the model is right, as CSV",
        "data.csv --model ou --output residuals.csv --plot residuals.png",
    ),
    "predictive-check": (
        "the data's quantiles by bin of time, with the bands of simulated data, as CSV",
        "data.csv --model ou --output check.csv --plot check.png",
    ),
    "simulate": (
        "data from a model, as CSV",
        "--model ou --observations 200 --seed 1 --output data.csv",
    ),
    "diagnose": (
        "how the level differences of the multilevel filter behave",
        "data.csv --model ou --level 4 --plot sheet.png",
    ),
}


def build_parser() -> ArgumentParser:
    parser = _Parser(
        prog="mlpf",
        description="Likelihoods, fits and forecasts for partially observed diffusions.",
        epilog="example:\n  mlpf simulate --model ou > data.csv\n  mlpf loglik data.csv --model ou",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (summary, *examples) in _COMMANDS.items():
        own = commands.add_parser(
            name,
            help=summary,
            description=f"Print {summary}.",
            epilog="example:" + "".join(f"\n  mlpf {name} {example}" for example in examples),
        )
        add_model(own, several=name == "compare")
        add_data(own, is_observed=name != "simulate")
        if name in ("loglik", "compare"):
            _add_likelihood(own)
        elif name in ("fit", "posterior"):
            _add_inference(own, name)
        elif name in ("smooth", "forecast", "residuals", "predictive-check"):
            _add_states(own, name)
        else:
            {"filter": _add_filter, "simulate": _add_simulate, "diagnose": _add_diagnose}[name](own)
        own.add_argument(
            "--seed",
            type=values.whole(0),
            metavar="S",
            help="fixes the result (default: a new one, which is reported)",
        )
    return parser


def _add_likelihood(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--rmse",
        type=values.positive,
        help=f"the accuracy to reach; levels and particles are chosen for it (default "
        f"{DEFAULT_RMSE}, unless --level or --particles is given)",
    )
    _add_budget(parser, "an accuracy that needs more is refused")
    add_design(parser, **_DESIGN, share=_SHARE)
    add_method(parser, "mlpf", "pf", "exact")
    add_cores(parser)
    _add_json(parser)


def _add_filter(parser: ArgumentParser) -> None:
    add_design(parser, **_DESIGN, share=_SHARE)
    add_method(parser, "mlpf", "pf")
    add_cores(parser)
    _add_output(parser)
    _add_plot(parser)


def _add_diagnose(parser: ArgumentParser) -> None:
    defaults = {"level": 5, "particles": 1024, "repeats": 100}
    add_design(parser, **defaults, share="at every level")
    parser.set_defaults(**defaults)
    add_cores(parser)
    _add_plot(parser)
    _add_json(parser)


def _add_simulate(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--observations", type=values.whole(1), metavar="N", help="how many (default 100)"
    )
    add_level(parser, "that of the fit in --params, or else 10")
    _add_output(parser)


def _add_inference(parser: ArgumentParser, name: str) -> None:
    add = parser.add_argument
    if name == "fit":
        add(
            "--free",
            action="append",
            required=True,
            type=values.free,
            metavar="NAME[=LOW:HIGH]",
            help="a parameter to fit, from the model's value; a bound may be left out, as in "
            "theta=0:; may be repeated",
        )
        add("--profile", action="store_true", help="add 95%% profile-likelihood intervals")
        _add_output(parser, "save the JSON object too, or in a .csv file the table")
    else:
        add(
            "--ess",
            type=values.positive,
            metavar="N",
            help="the effective sample size to reach, for the worst parameter (default 1000)",
        )
        _add_output(parser, "save the draws as CSV too, or in a .json file the JSON object")
    add(
        "--prior",
        action="append",
        required=name == "posterior",
        type=values.prior,
        metavar="NAME=FAMILY:ARGUMENTS",
        help="a continuous distribution of scipy.stats, as in mu=norm:0,5 or "
        "sigma=gamma:2,scale=0.5; may be repeated",
    )
    add_level(parser, "none: the diffusion itself")
    _add_budget(parser, "a run that reaches it gives what it has, as unfinished")
    add(
        "--checkpoint",
        metavar="FILE",
        help="keep the work here, so that the same command resumes; the default seed is then 0",
    )
    add_cores(parser)
    _add_plot(parser)
    _add_json(parser)


def _add_states(parser: ArgumentParser, name: str) -> None:
    if name == "smooth":
        parser.add_argument(
            "--lag",
            type=values.whole(0),
            metavar="K",
            help="use only K observations past each time; 0 gives the filter",
        )
        _add_times(parser, "the times or dates to give the state at (default: the data's)")
        parser.add_argument(
            "--random-effects", metavar="FILE", help="write each unit's random effects here, as CSV"
        )
    if name == "predictive-check":
        parser.add_argument(
            "--bins", type=values.whole(1), metavar="N", help="of time (default: up to 12)"
        )
        parser.add_argument(
            "--simulations", type=values.whole(40), metavar="N", help="how many (default 500)"
        )
        parser.add_argument(
            "--by", metavar="NAME", help="a covariate, each of whose values is checked apart"
        )
        parser.add_argument("--time-after-dose", action="store_true", help="bin by that")
        parser.add_argument(
            "--prediction-corrected",
            action="store_true",
            help="scale by the population predictions",
        )
    if name == "forecast":
        when = parser.add_mutually_exclusive_group(required=True)
        _add_times(when, "the times or dates to forecast")
        when.add_argument(
            "--ahead",
            type=values.whole(1, 10**6),
            metavar="N",
            help="forecast N times, each the data's median gap after the last",
        )
    if name in ("smooth", "forecast"):
        parser.add_argument(
            "--draws",
            type=values.whole(1),
            metavar="N",
            help="how many independent draws each time should be worth "
            f"(default {1000 if name == 'smooth' else 2000})",
        )
    add_level(parser, "that of the fit in --params, or else the diffusion itself")
    add_cores(parser, "the most to use, though this command needs only one")
    _add_output(parser)
    _add_plot(parser)


def _add_times(parser: Any, meaning: str) -> None:
    parser.add_argument(
        "--times", action="extend", type=values.times, metavar="T1,T2,...", help=meaning
    )


def _add_budget(parser: ArgumentParser, outcome: str) -> None:
    parser.add_argument(
        "--max-work",
        type=values.positive,
        metavar="W",
        help=f"the budget in Euler steps; {outcome} (default: some ten minutes of one core)",
    )


def _add_output(parser: ArgumentParser, meaning: str = "write the CSV here instead") -> None:
    parser.add_argument("--output", metavar="FILE", help=meaning)


def _add_plot(parser: ArgumentParser) -> None:
    parser.add_argument("--plot", metavar="FILE", help="draw a plot too (.png, .pdf or .svg)")


def _add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


class _Parser(ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(**options, allow_abbrev=False, formatter_class=formatter)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


class _Version(argparse.Action):
    def __call__(self, parser: ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version  # slow enough to leave out of every other run

        print("mlpf", version("multilevel-pf"))
        parser.exit()
