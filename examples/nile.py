"""The Nile's yearly flow at Aswan, 1871-1970: a level that wanders, seen with normal noise.

The values are the published maximum, where the log-likelihood is -637.76.
"""

import math
from pathlib import Path

import multilevel_pf as mlpf

model = mlpf.Diffusion(
    drift=lambda x, p: 0.0,
    diffusion=lambda x, p: math.sqrt(p.level_variance),
    log_density=lambda y, x, p: mlpf.densities.normal(y, x, p.noise_variance),
    observe=lambda rng, x, p: rng.normal(x, math.sqrt(p.noise_variance)),
    x0=1111.453,
    params={"level_variance": 1381.153, "noise_variance": 15135.796},
)
data = mlpf.read_data(Path(__file__).with_name("nile.csv"), time_column="year", t0=1870)
free = {"level_variance": (0, None), "noise_variance": (0, None), "x0": (None, None)}

if __name__ == "__main__":
    print(mlpf.fit(model, data, free, seed=1))
