"""A program written against the first release, commit 9a1451d: every public name and command.

With that commit and tests/ on the path, `python program.py FOLDER` stores what it gives. Later
versions must give the same, so add only what that commit can run, and store from no other.
"""

import contextlib
import csv
import inspect
import io
import json
import math
import pickle
import shlex
import sys
import tempfile
from importlib.metadata import entry_points
from pathlib import Path

from promises import styles

import multilevel_pf as mlpf

Y = [0.31, -0.12, math.nan, 0.58, 0.9, 0.44, -0.27, 0.05]
TIMES = [1.2, 1.5, 2.75, 3.0, 3.5, 4.9, 5.0, 5.5]
ROWS = [[3.0, 0.1], [math.nan, 0.4], [math.nan, math.nan], [1.0, -0.3], [0.0, math.nan]]
BUILT_IN = ("ou", "gbm", "langevin", "nlm")


def counts_and_position(y, x, p):
    total = 0.0
    if not math.isnan(y[0]):
        total += mlpf.densities.poisson(y[0], math.exp(x[0]))
    if not math.isnan(y[1]):
        total += mlpf.densities.student_t(y[1], x[1], p.scale, 5.0)
    return total


plane = mlpf.Diffusion(
    drift=lambda x, p: (-p.rate * x[0], math.sin(x[0]) - x[1]),
    diffusion=lambda x, p: ((0.5, 0.0, 0.1), (0.2, 0.4 / math.sqrt(1 + x[1] ** 2), 0.0)),
    log_density=counts_and_position,
    x0=lambda rng, size, p: rng.normal(0.0, p.scale, (size, 2)),
    interval=0.5,
    params={"rate": 0.8, "scale": 0.4},
    phi=lambda x, p: (x[0] - x[1], x[0] * x[1], 1.0),
    observe=lambda rng, x, p: (rng.poisson(math.exp(x[0])), x[1] + p.scale * rng.standard_t(5)),
)

_ONE = ("log_likelihood", "running_log_likelihood", "means", "ess", "cost")
FIELDS = {
    "FilterResult": _ONE,
    "CoupledResult": ("fine", "coarse", "same_index_probability", "cost"),
    "MultilevelResult": (*_ONE, "unbiased", "running_unbiased", "levels"),
    "MultilevelFilter": ("log_likelihood", "unbiased", "mean", "ess", "cost"),
    "SignedLog": ("sign", "log_abs"),
    "Estimate": ("log_likelihood", "std_error", "bias", "cost", "design"),
}


def plain(value):
    """A result as dictionaries, lists and numbers."""
    if (names := FIELDS.get(type(value).__name__)) is not None:
        return {name: plain(getattr(value, name)) for name in names}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def models():
    made = {name: getattr(mlpf.models, name)() for name in BUILT_IN}
    return made | {"changed": mlpf.models.ou(mu=0.2).with_params(sigma=0.8, x0=0.1, interval=0.3)}


def filters():
    ou, uneven = mlpf.models.ou(), {"times": TIMES, "t0": 1.0}
    results = {
        name: mlpf.multilevel_filter(model, Y, particles=[700, 130, 33], seed=1)
        for name, model in models().items()
    }
    results["plain"] = mlpf.particle_filter(
        ou, Y, level=3, particles=1500, seed=(4, 2), ess_threshold=0.9, **uneven
    )
    for coupling in ("maximal", "sorted"):
        options = {"seed": 0, "ess_threshold": 1.0, "coupling": coupling}
        results[coupling] = mlpf.coupled_filter(ou, Y, level=2, particles=600, **options, **uneven)
    results["plane"] = mlpf.multilevel_filter(
        plane, ROWS, particles=[900, 200], seed=7, ess_threshold=0.6
    )
    return results


def own_models():
    return {
        name: plain(mlpf.multilevel_filter(model, Y, particles=[300, 70], seed=2))
        for name, model in styles.MODELS.items()
    }


def online():
    running = mlpf.MultilevelFilter(
        mlpf.models.nlm(), particles=[300, 90], seed=3, ess_threshold=0.5, coupling="sorted", t0=1.0
    )
    steps = []
    for y, time in zip(Y, TIMES, strict=True):
        running.update(y, time=time)
        steps.append(plain(running))
    return steps


def exact():
    return {
        name: [
            mlpf.exact_log_likelihood(model, Y),
            mlpf.exact_log_likelihood(model, Y[:3], level=1, times=TIMES[:3], t0=1.0),
        ]
        for name, model in models().items()
        if name != "gbm"  # these data are far past its grid
    } | {"gbm": [mlpf.exact_log_likelihood(mlpf.models.gbm(), Y)]}


def densities():
    return [
        mlpf.densities.normal(y=0.3, mean=0.1, variance=0.2),
        mlpf.densities.laplace(y=0.3, location=0.1, scale=0.2),
        mlpf.densities.student_t(y=0.3, location=0.1, scale=0.2, df=4.0),
        [mlpf.densities.poisson(y=count, rate=1.5) for count in (0, 3, 0.5)],
    ]


def refusals():
    """The classes of the errors that a program may catch."""
    ou, options = mlpf.models.ou(), {"level": 0, "particles": 10, "seed": 0}
    parts = {"drift": ou.drift, "log_density": ou.log_density, "x0": 0.0, "params": ou.params}
    calls = [
        lambda: ou.with_params(sigm=1.0),
        lambda: mlpf.models.ou(tau2=-1.0),
        lambda: mlpf.particle_filter(ou, [], **options),
        lambda: mlpf.particle_filter(ou, [math.inf], **options),
        lambda: mlpf.particle_filter(ou, [0.0, 0.0], times=[2.0, 1.0], **options),
        lambda: mlpf.particle_filter(ou, Y, level=21, particles=10),
        lambda: mlpf.coupled_filter(ou, Y, **options),
        lambda: mlpf.Diffusion(diffusion=0.5, **parts),
        lambda: mlpf.particle_filter(
            mlpf.Diffusion(diffusion=lambda x, p: p.sigm, **parts), Y, **options
        ),
    ]
    caught = []
    for call in calls:
        try:
            call()
        except (mlpf.ModelError, ValueError, TypeError) as error:
            caught.append([isinstance(error, each) for each in (ValueError, TypeError)])
    return caught


def estimates():
    options = {"rmse": 0.02, "seed": 1, "max_work": 1e10, "workers": 1}
    return {
        "ou": mlpf.estimate(mlpf.models.ou(), Y, times=TIMES, t0=1.0, **options),
        "plane": mlpf.estimate(plane, ROWS, **options),
    }


def signatures():
    """Each public callable's parameters: their names, kinds and defaults."""
    names = ["Diffusion", "MultilevelFilter", "coupled_filter", "estimate"]
    names += ["exact_log_likelihood", "multilevel_filter", "particle_filter"]
    found = {name: getattr(mlpf, name) for name in names}
    for module in (mlpf.models, mlpf.densities):
        found |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    found |= {"update": mlpf.MultilevelFilter.update, "with_params": mlpf.Diffusion.with_params}
    return {
        name: [
            [each.name, each.kind.name, repr(each.default)]
            for each in inspect.signature(function).parameters.values()
        ]
        for name, function in found.items()
    }


FILES = {
    "data.csv": "t,y\n" + "".join(f"{t},{y}\n" for t, y in zip(TIMES, Y, strict=True)),
    "dated.csv": "Prices\nDate;Return\n30/01/2024;0,31\n31/01/2024;NA\n02/02/2024;-0,12\n",
    "rows.csv": "n,z\n" + "".join(f"{n},{z}\n" for n, z in ROWS),
}
_SMALL = "--level 2 --particles 300 --repeats 4 --seed 1 --cores 1"
_PLANE = f"--model {shlex.quote(__file__)}:plane"
COMMANDS = {
    "loglik": f"loglik data.csv --model ou --set sigma=0.6 {_SMALL} --json",
    "loglik, plain": f"loglik data.csv --model nlm --method pf --time-column t {_SMALL} --json",
    "loglik, sorted": f"loglik data.csv --model ou --column 2 --coupling sorted {_SMALL} --json",
    "loglik, exact": "loglik data.csv --model ou --method exact --time-column t --t0 1 --json",
    "loglik, own": f"loglik rows.csv {_PLANE} --column n --column z {_SMALL} --json",
    "filter": f"filter data.csv --model langevin {_SMALL} --plot means.svg",
    "filter, dated": f"filter dated.csv --model ou --time-column date {_SMALL} --output out.csv",
    "filter, own": f"filter rows.csv {_PLANE} --column n --column z --method pf {_SMALL}",
    "simulate": "simulate --model gbm --set x0=2 --observations 4 --seed 1",
    "simulate, own": f"simulate {_PLANE} --observations 3 --level 2 --seed 1 --output out.csv",
    "compare": f"compare data.csv --set mu=0.1 --model ou --model nlm --set x0=1 {_SMALL} --json",
    "diagnose": "diagnose data.csv --model ou --level 3 --particles 200 --repeats 12 --seed 1 "
    "--cores 1 --coupling maximal --json",
    "a missing file": "loglik absent.csv --model ou",
    "an unknown model": "loglik data.csv --model uo",
}
TO_AN_ACCURACY = "loglik data.csv --model ou --rmse 0.02 --seed 1 --cores 1 --json"


def _cell(text):
    try:
        return float(text)
    except ValueError:
        return text


def command(line):
    """The exit status, and the JSON or CSV that `mlpf` gives."""
    (entry,) = entry_points(group="console_scripts", name="mlpf")
    out = io.StringIO()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, text in FILES.items():
            Path(name).write_text(text, "utf-8")
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(io.StringIO()):
            try:
                status = entry.load()(shlex.split(line))
            except SystemExit as stop:
                status = stop.code
        text = Path("out.csv").read_text("utf-8") if "--output" in line else out.getvalue()
        written = sorted({path.name for path in Path().iterdir()} - set(FILES))
    text = text.replace(json.dumps(__file__)[1:-1], Path(__file__).name)
    if "--json" in line:
        return {"status": status, "files": written, "output": json.loads(text)}
    rows = [list(map(_cell, row)) for row in csv.reader(io.StringIO(text))]
    return {"status": status, "files": written, "output": rows}


def store(folder):
    results = {"filters": filters(), "estimates": estimates()}
    values = plain(results) | {
        part.__name__: part()
        for part in (own_models, online, exact, densities, refusals, signatures)
    }
    values["commands"] = {name: command(line) for name, line in COMMANDS.items()}
    values["to an accuracy"] = command(TO_AN_ACCURACY)
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in values.items())
    (folder / "values.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
    (folder / "results.pickle").write_bytes(pickle.dumps(results))
    (folder / "models.pickle").write_bytes(pickle.dumps(models()))


if __name__ == "__main__":
    store(Path(sys.argv[1]))
