"""Fits of population models beside nlmixr2, dose records beside rxode2, and 1,000 subjects.

The peer comes from conda-forge, so this needs micromamba.
"""

import json
import math
import resource
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from support.environments import PEERS, ROOT, one_core
from support.markdown_tables import at_least, at_most, print_table
from support.options import parse

import multilevel_pf as mlpf
from multilevel_pf import distributions as dist


def by_the_peer(job, records):
    home = ROOT / ".venv-nlmixr2"
    if not (home / "bin" / "Rscript").exists():
        create = "micromamba create --yes --quiet --channel conda-forge r-nlmixr2 r-jsonlite"
        subprocess.run([*create.split(), "--prefix", home], check=True)
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "records.csv"), Path(folder, "result.json")
        records.to_csv(files[0], index=False)
        script = [home / "bin" / "Rscript", PEERS / "with_nlmixr2.R", job, *files]
        done = subprocess.run(["micromamba", "run", "-p", home, *script], capture_output=True)
        if done.returncode:
            raise SystemExit(done.stderr.decode())
        return json.loads(files[1].read_text())


def population(typical, errors, **parts):
    """Every typical value has a log-normal effect. The parameters are both sides' start."""
    return mlpf.Model(
        params=typical | {f"sd_{name}": 0.3 for name in typical} | errors,
        effects=lambda p: {
            name.upper(): dist.LogNormal(math.log(getattr(p, name)), getattr(p, f"sd_{name}"))
            for name in typical
        },
        **parts,
    )


def proportional(x, p):
    return dist.Normal(x.body / p.V, p.cv * x.body / p.V)


def exchange(x, p):
    flow = p.Q * (x.body / p.V - x.tissue / p.DEEP)
    return {"body": -p.CL / p.V * x.body - flow, "tissue": flow}


def turnover(x, p):
    level = x.body / p.V
    return {
        "gut": -p.KA * x.gut,
        "body": p.KA * x.gut - p.VMAX * level / (p.KM + level),
        "marker": p.KOUT * (p.BASE - (1 + p.MOST * level / (p.C50 + level)) * x.marker),
    }


MODELS = {
    "oral": population(
        {"ka": 0.7, "cl": 1.5, "v": 50.0},
        {"sigma": 0.3},
        states=("gut", "body"),
        doses="gut",
        drift=lambda x, p: {"gut": -p.KA * x.gut, "body": p.KA * x.gut - p.CL / p.V * x.body},
        measure=lambda x, p: dist.Normal(x.body / p.V, p.sigma),
    ),
    "infused": population(
        {"cl": 1.5, "v": 50.0, "q": 20.0, "deep": 50.0},
        {"cv": 0.3},
        states=("body", "tissue"),
        doses="body",
        drift=exchange,
        measure=proportional,
    ),
    "turnover": population(
        {"ka": 0.7, "vmax": 4.0, "km": 1.0, "v": 50.0}
        | {"base": 70.0, "kout": 0.1, "c50": 1.0, "most": 1.0},
        {"cv": 0.3, "sigma": 5.0},
        states=("gut", "body", "marker"),
        start=lambda p: {"marker": p.BASE},
        doses="gut",
        drift=turnover,
        measure=lambda x, p: {
            "level": proportional(x, p),
            "marker": dist.Normal(x.marker, p.sigma),
        },
    ),
}
SHARED = {"ka": 1.2, "cl": 3.0, "v": 30.0, "cv": 0.15}
# The subjects, their dose's rate, the kinds of observation, and the truth.
STUDIES = {
    "oral": (60, 0, 1, {"sigma": 0.2}),
    "infused": (120, 400, 1, {"q": 10.0, "deep": 90.0}),
    "turnover": (
        40,
        0,
        2,
        {"vmax": 7.0, "km": 2.0, "base": 100.0, "kout": 0.2, "c50": 2.0, "most": 2.0, "sigma": 3.0},
    ),
}
TIMES = [0.5, 1, 2, 4, 6, 9, 12, 24, 36, 48]


def simulated(name, seed, subjects=None):
    count, rate, kinds, truth = STUDIES[name]
    rows, model = [], MODELS[name]
    for unit in range(1, (subjects or count) + 1):
        rows.append({"ID": unit, "TIME": 0.0, "EVID": 1, "AMT": 100.0 * 2 ** (unit % 3)})
        rows += [
            {"ID": unit, "TIME": t, "DV": 1.0, "DVID": k + 1} for t in TIMES for k in range(kinds)
        ]
    records = pd.DataFrame(rows).fillna({"EVID": 0, "AMT": 0})
    records["RATE"] = rate * records["EVID"]
    truth = {key: value for key, value in (SHARED | truth).items() if key in model.params}
    like = mlpf.read_data(records, layout="nonmem")
    drawn = mlpf.simulate(model.with_params(**truth), like=like, seed=seed)
    y, places = drawn.filter(regex="^(y|DV_.)$").to_numpy(), np.arange(len(drawn))
    records.loc[records["EVID"] == 0, "DV"] = y[places, places % kinds]
    return records if kinds > 1 else records.drop(columns="DVID")


def timed(function, *args, **kwargs):
    start = time.process_time()
    return function(*args, **kwargs), time.process_time() - start


def fitted(name, records, seed):
    model, data = MODELS[name], mlpf.read_data(records, layout="nonmem")
    free = dict.fromkeys(model.params, (0, None))
    return data, mlpf.fit(model, data, free, seed=seed, progress=False)


def fit_row(name, seed):
    records = simulated(name, seed)
    (data, ours), seconds = timed(fitted, name, records, seed)
    theirs = by_the_peer(name, records)
    at_theirs = mlpf.estimate(MODELS[name].with_params(**theirs["estimates"]), data, seed=seed)
    gain = ours.log_likelihood - at_theirs.log_likelihood
    speed = at_least(theirs["seconds"] / seconds, 10)
    return [name, len(data), theirs["seconds"], seconds, speed, f"{gain:.1f}", ours.converged]


DRUG = mlpf.Model(
    states=("gut", "body"),
    doses={1: mlpf.Dose("gut", 0.7, 0.8), 2: mlpf.Dose("body", 0, 0.9, duration=2.5, rate=7)},
    drift=lambda x, p: {"gut": -1.1 * x.gut, "body": 1.1 * x.gut - 9 * x.body / (40 + x.body)},
    measure=lambda x, p: dist.Normal(x.body, 1.0),
)
STEADY, INFUSED = {"SS": 1, "II": 12}, {"CMT": 2, "RATE": 4}
DOSES = {
    "A lag and a fraction": [{}],
    "Repeats": [{"ADDL": 3, "II": 6}],
    "A given rate": [INFUSED],
    "A given duration": [{"CMT": 2, "DUR": 3}],
    "A modelled rate": [{"CMT": 2, "RATE": -1}],
    "A modelled duration": [{"CMT": 2, "RATE": -2}],
    "A steady state": [STEADY | {"CMT": 2}],
    "A steady state with a lag": [STEADY],
    "A steady state of infusions": [STEADY | INFUSED],
    "A steady state of modelled infusions": [STEADY | {"CMT": 2, "RATE": -2}],
    "Two steady states added": [STEADY | {"CMT": 2}, STEADY | {"CMT": 2, "TIME": 6, "SS": 2}],
    "An infusion that has always run": [INFUSED | {"SS": 1, "AMT": 0}],
    "A reset": [{}, {"TIME": 6, "EVID": 3, "AMT": 0}, {"TIME": 8}],
    "A reset with a dose": [{}, {"TIME": 6, "EVID": 4, "CMT": 2}],
    "Classic codes": [{"EVID": 101}, {"TIME": 6, "EVID": 201, "CMT": 2}],
}


def dose_row(name):
    samples = [{"TIME": t, "DV": 1, "CMT": 2} for t in (0.3, 1.1, 2.6, 5.2, 6.4, 9.7, 13.3, 20.9)]
    doses = [{"TIME": 0, "EVID": 1, "AMT": 30, "CMT": 1} | own for own in DOSES[name]]
    records = pd.DataFrame(doses + samples).fillna(0).sort_values("TIME").assign(ID=1)
    ours = mlpf.smooth(DRUG, mlpf.read_data(records, layout="nonmem")["1"]).mean[:, 1]
    theirs = np.array(by_the_peer("doses", records))[-len(ours) :]
    return [name, at_most(np.abs(ours - theirs).max() / theirs.max(), 1e-5)]


def large_row(seed):
    (data, found), seconds = timed(fitted, "oral", simulated("oral", seed, 1000), seed)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    _, smoothing = timed(mlpf.smooth, found, data, seed=seed, progress=False)
    return [at_most(seconds, 30), at_most(megabytes, 500), found.converged, at_most(smoothing, 10)]


if __name__ == "__main__":
    options = parse(__doc__, ["large", "doses", *STUDIES], seed=(10000, "of the studies"))
    warnings.simplefilter("ignore", mlpf.DoubtWarning)
    with one_core():
        if "large" in options.only:
            print_table(
                "1,000 subjects",
                "Three effects and ten samples each. The memory is the whole process's peak.",
                ["Fit, CPU s", "MB", "Converged", "Smooth, CPU s"],
                [large_row(options.seed)],
            )
        if "doses" in options.only:
            print_table(
                "Dose records",
                "The largest gap from rxode2's prediction, over the largest prediction.",
                ["Record", "Gap"],
                map(dose_row, DOSES),
            )
        print_table(
            "Beside FOCEi",
            "CPU seconds of the whole call, from one start; nlmixr2's leave out its C compiler. "
            "The gain is the exact log-likelihood at our estimates less that at theirs, to ± 0.15.",
            ["Study", "Subjects", "nlmixr2", "Ours", "nlmixr2 / ours", "Gain", "Converged"],
            (fit_row(name, options.seed) for name in STUDIES if name in options.only),
        )
