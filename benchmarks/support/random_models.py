"""Random models, written as a user would write them, each with data and an exact answer.

A *disguised* model is a linear diffusion z, written for x = f(z) by Ito's formula. Its answer is a
Kalman filter's, computed here with SciPy. A *scalar* model has counts or heavy-tailed errors, and
its answer is the grid filter's. Each has four parameters, which are 1 where the data were drawn.
`draw_exact` gives a disguised model whose components are observed without error.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import expm, solve_continuous_lyapunov

import multilevel_pf as mlpf

normal = mlpf.densities.normal
PARAMS = dict.fromkeys(("rate", "level", "noise", "error"), 1.0)


class Disguise(NamedTuple):
    """x = value(z). `slope` and `bend` are f' and f'', as functions of x."""

    value: Callable
    inverse: Callable
    slope: Callable
    bend: Callable


def _root(x):
    return math.sqrt(x * x + 1)


DISGUISES = {
    "identity": Disguise(lambda z: z, lambda x: x, lambda x: 1.0, lambda x: 0.0),
    "exp": Disguise(np.exp, math.log, lambda x: x, lambda x: x),
    "sinh": Disguise(np.sinh, math.asinh, _root, lambda x: x),
    "logistic": Disguise(
        lambda z: 1 / (1 + np.exp(-z)),
        lambda x: math.log(x / (1 - x)),
        lambda x: x * (1 - x),
        lambda x: x * (1 - x) * (1 - 2 * x),
    ),
    # The library knows no scale for these two.
    "softplus": Disguise(
        lambda z: np.log1p(np.exp(z)),
        lambda x: math.log(math.expm1(x)),
        lambda x: -math.expm1(-x),
        lambda x: -math.expm1(-x) * math.exp(-x),
    ),
    "asinh": Disguise(
        np.arcsinh,
        math.sinh,
        lambda x: 1 / math.cosh(x),
        lambda x: -math.sinh(x) / math.cosh(x) ** 3,
    ),
}


class Drawn(NamedTuple):
    model: mlpf.Diffusion
    data: object
    exact: Callable  # of the parameters, as keywords
    kind: str
    has_a_grid_answer: bool = False


class _Linear(NamedTuple):
    """dz = rate A (z - level m) dt + noise B dW, seen in its first components with `error` tau."""

    a: np.ndarray
    b: np.ndarray
    mean: np.ndarray
    tau: np.ndarray
    start: np.ndarray
    start_spread: float

    def transition(self, gap, rate, noise):
        factor = expm(rate * self.a * gap)
        settled = solve_continuous_lyapunov(rate * self.a, -(noise**2) * self.b @ self.b.T)
        return factor, settled - factor @ settled @ factor.T

    def log_likelihood(self, unit, rate=1.0, level=1.0, noise=1.0, error=1.0):
        (times, y, doses), d = unit, len(self.a)
        mean, covariance, now, total = self.start, self.start_spread**2 * np.eye(d), 0.0, 0.0
        transition = cache(lambda gap: self.transition(gap, rate, noise))
        for time, is_dose, value in _timeline(times, y, doses):
            factor, added = transition(float(f"{time - now:.13g}"))
            mean = level * self.mean + factor @ (mean - level * self.mean)
            covariance, now = factor @ covariance @ factor.T + added, time
            if is_dose:
                mean = mean + value * np.eye(d)[-1]
            for c in () if is_dose else np.flatnonzero(~np.isnan(value)):
                spread = covariance[c, c] + (error * self.tau[c]) ** 2
                total += normal(value[c], mean[c], spread)
                gain = covariance[c] / spread
                mean = mean + gain * (value[c] - mean[c])
                covariance = covariance - spread * np.outer(gain, gain)
        return total

    def simulate(self, times, doses, rng):
        d, now, rows = len(self.a), 0.0, []
        z = self.start + self.start_spread * rng.standard_normal(d)
        for time, is_dose, value in _timeline(times, times, doses):
            factor, added = self.transition(time - now, 1.0, 1.0)
            move = rng.multivariate_normal(np.zeros(d), added, method="eigh", check_valid="ignore")
            z, now = self.mean + factor @ (z - self.mean) + move, time
            if is_dose:
                z = z + value * np.eye(d)[-1]
            else:
                rows.append(z[: len(self.tau)] + self.tau * rng.standard_normal(len(self.tau)))
        return np.array(rows)


def _timeline(times, values, doses):
    rows = [(t, False, v) for t, v in zip(times, values, strict=True)]
    return sorted(rows + [(t, True, v) for t, v in doses], key=lambda row: row[:2])


def _log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(math.log(low), math.log(high), size))


def _draw_linear(rng, time_unit):
    d = int(rng.integers(1, 5))
    a = -np.diag(_log_uniform(rng, 0.1, 3, d))
    for c in range(d - 1):  # each component drives the one before, and may oscillate with it
        if rng.random() < 0.4:
            a[c, c + 1] = _log_uniform(rng, 0.5, 5)
            a[c + 1, c] = -a[c, c + 1]
        else:
            a[c, c + 1] = rng.choice([-1, 1]) * _log_uniform(rng, 0.3, 2)
    b = np.diag(rng.uniform(0.5, 1.5, d))
    if rng.random() < 0.3:
        b += 0.4 * np.tril(rng.standard_normal((d, d)), -1)
    if rng.random() < 0.35:  # the noise is hidden
        b[: rng.integers(d)] = 0
    spreads = np.sqrt(solve_continuous_lyapunov(a, -b @ b.T).diagonal())
    wanted = _log_uniform(rng, 0.15, 0.8, d)
    a, b = a * np.outer(wanted / spreads, spreads / wanted), b * (wanted / spreads)[:, None]
    mean = rng.uniform(0.3, 1.0, d) * rng.choice([-1, 1], d)
    tau = wanted[: rng.integers(1, d + 1)] * _log_uniform(rng, 0.01, 1)
    start = mean + wanted * rng.standard_normal(d)
    start_spread = wanted.min() * (rng.random() < 0.3)
    return _Linear(a / time_unit, b / math.sqrt(time_unit), mean, tau, start, start_spread)


def _disguised_model(linear, disguises, units):
    a, b, mean, tau = (array.tolist() for array in linear[:4])
    components, units = range(len(a)), units.tolist()

    def hidden(x):
        return [disguises[c].inverse(x[c] / units[c]) for c in components]

    def drift(x, p):
        z, rates = hidden(x), []
        for c in components:
            own = p.rate * sum(a[c][k] * (z[k] - p.level * mean[k]) for k in components if a[c][k])
            ito = 0.5 * p.noise**2 * sum(each * each for each in b[c])
            f, v = disguises[c], x[c] / units[c]
            rates.append(units[c] * (f.slope(v) * own + f.bend(v) * ito))
        return rates

    def diffusion(x, p):
        slopes = [units[c] * disguises[c].slope(x[c] / units[c]) for c in components]
        return [[p.noise * slopes[c] * each if each else 0.0 for each in b[c]] for c in components]

    def log_density(y, x, p):
        z, total = hidden(x), 0.0
        for c in range(len(tau)):
            if tau[c] and not math.isnan(y[c]):
                total += normal(y[c], z[c], (p.error * tau[c]) ** 2)
        return total

    def dosed(x, p):
        last = units[-1] * disguises[-1].value(hidden(x)[-1] + p.dose)
        return [x[c] if c < len(a) - 1 else last for c in components]

    def random_start(rng, size, p):
        z = rng.normal(linear.start, linear.start_spread, (size, len(a)))
        return np.column_stack([units[c] * disguises[c].value(z[:, c]) for c in components])

    fixed_start = [units[c] * disguises[c].value(linear.start[c]) for c in components]
    return mlpf.Diffusion(
        drift=drift,
        diffusion=diffusion,
        log_density=log_density,
        on_event=dosed,
        x0=random_start if linear.start_spread else fixed_start,
        params=PARAMS,
    )


def _draw_times(rng, count, time_unit):
    gaps = rng.uniform(0.2, 1.8, count) if rng.random() < 0.4 else np.ones(count)
    return time_unit * np.cumsum(gaps)


def _as_states(y, disguises, units):
    """Write the first columns of z as x. Returns the log of the Jacobian of z by x."""
    total = 0.0
    for column, disguise, unit in zip(y.T, disguises, units, strict=False):
        values = disguise.value(column.copy())
        total -= sum(math.log(unit * disguise.slope(v)) for v in values[~np.isnan(values)])
        column[:] = unit * values
    return total


def _disguised(rng, is_exact=False):
    time_unit = _log_uniform(rng, 0.01, 100)
    linear = _draw_linear(rng, time_unit)
    d, names = len(linear.a), list(DISGUISES)
    chosen = rng.choice(names, d) if rng.random() < 0.3 else [rng.choice(names)] * d
    disguises, sizes = [DISGUISES[n] for n in chosen], _log_uniform(rng, 0.01, 1e3, d)
    exact_width = is_exact and max(len(linear.tau) - (rng.random() < 0.3), 1)
    linear.tau[:exact_width] = 0.0
    model, log_jacobian = _disguised_model(linear, disguises, sizes), 0.0
    if is_exact:
        density = model.log_density if linear.tau.any() else None
        model = replace(model, observed=range(exact_width), log_density=density)
    count, has_doses = int(rng.integers(3, 9)) if rng.random() < 0.2 else 1, rng.random() < 0.25
    units, panel = [], {}
    for name in range(count):
        times = _draw_times(rng, int(rng.integers(30, 100)) // count + 2, time_unit)
        if is_exact and linear.start_spread and rng.random() < 0.5:
            times -= times[0]
        doses = [(rng.uniform(0, times[-1]), rng.uniform(0.3, 1)) for _ in range(3 * has_doses)]
        y = linear.simulate(times, doses, rng)
        y[rng.random(y.shape) < 0.05] = np.nan
        events = pd.DataFrame(sorted(doses), columns=["at", "dose"]).set_index("at")
        units.append((times, y.copy(), doses))
        log_jacobian += _as_states(y, disguises[:exact_width], sizes)
        panel[name] = mlpf.Data(y, times=times, t0=0.0, events=events if has_doses else None)

    def exact(**params):
        return log_jacobian + sum(linear.log_likelihood(unit, **params) for unit in units)

    notes = ["hidden noise"] * (not linear.b[0].any()) + ["doses"] * has_doses
    notes += ["panel"] * (count > 1) + ["random start"] * bool(linear.start_spread)
    kind = ", ".join([f"{d}: {'/'.join(dict.fromkeys(chosen))}", *notes])
    return Drawn(model, panel if count > 1 else panel[0], exact, kind)


def _scalar(rng):
    rate, spread = float(_log_uniform(rng, 0.1, 2)), float(_log_uniform(rng, 0.1, 0.45))
    level, noise = float(_log_uniform(rng, 3, 500)), spread * math.sqrt(2 * rate)
    dynamics = {
        "logistic": (
            lambda x, p: p.rate * rate * x * (1 - x / (p.level * level)),
            lambda x, p: p.noise * noise * x,
        ),
        "square root": (
            lambda x, p: p.rate * rate * (p.level * level - x),
            lambda x, p: p.noise * noise * math.sqrt(level * max(x, 0.0)),
        ),
        "saturating": (
            lambda x, p: p.rate * rate * level * math.tanh(2 * (p.level - x / level)),
            lambda x, p: p.noise * noise * x * math.sqrt(2 / (1 + abs(x) / level)),
        ),
    }
    tau, size = level * spread * float(_log_uniform(rng, 0.1, 1)), float(_log_uniform(rng, 5, 100))
    densities = mlpf.densities
    errors = {
        "Poisson": (
            lambda y, x, p: densities.poisson(y, p.error * max(x, 0.0)),
            lambda rng, x, p: rng.poisson(max(x, 0.0)),
        ),
        "negative binomial": (
            lambda y, x, p: densities.negative_binomial(y, max(x, 0.0), size / p.error**2),
            lambda rng, x, p: rng.negative_binomial(size, size / (size + max(x, 0.0))),
        ),
        "Student's t": (
            lambda y, x, p: densities.student_t(y, x, p.error * tau, 3.0),
            lambda rng, x, p: x + tau * rng.standard_t(3),
        ),
        "Laplace": (
            lambda y, x, p: densities.laplace(y, x, p.error * tau),
            lambda rng, x, p: rng.laplace(x, tau),
        ),
    }
    first, second = rng.choice(list(dynamics)), rng.choice(list(errors))
    roles = ("drift", "diffusion", "log_density", "observe")
    functions = dict(zip(roles, dynamics[first] + errors[second], strict=True))
    model = mlpf.Diffusion(**functions, x0=level, params=PARAMS)
    y = mlpf.simulate(model, int(rng.integers(30, 100)), seed=rng)["y"].to_numpy()

    def exact(**params):
        return mlpf.exact_log_likelihood(model.with_params(**params), y)

    return Drawn(model, y, exact, f"1: {first}, {second}", has_a_grid_answer=True)


def draw(seed):
    rng = np.random.default_rng([seed, 20])
    return _scalar(rng) if rng.random() < 0.25 else _disguised(rng)


def draw_exact(seed):
    return _disguised(np.random.default_rng([seed, 22]), is_exact=True)
