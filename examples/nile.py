"""The Nile's yearly flow at Aswan, 1871-1970: a level that wanders, seen with normal noise.

The values are the published maximum, where the log-likelihood is -637.76.
"""

import math
from pathlib import Path

import multilevel_pf as mlpf
from multilevel_pf import distributions as dist

model = mlpf.Model(
    params={"level_variance": 1381.153, "noise_variance": 15135.796},
    start=1111.453,
    diffusion=lambda x, p: math.sqrt(p.level_variance),
    measure=lambda x, p: dist.Normal(x, math.sqrt(p.noise_variance)),
)
data = mlpf.read_data(Path(__file__).with_name("nile.csv"), time_column="year", t0=1870)
free = {"level_variance": (0, None), "noise_variance": (0, None), "x0": (None, None)}

if __name__ == "__main__":
    print(mlpf.fit(model, data, free, seed=1))
