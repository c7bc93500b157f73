"""Jobs for pypomp, through its functional interface, which has the least overhead."""

import jax
import jax.numpy as jnp
import numpy as np
import pypomp as pp
from jax.scipy import stats
from pypomp_models import structure

F = pp.functional


def _compiled(function, *example):
    """`function(key, *arrays)` as `run(seed, *arrays)`, compiled ahead and not run."""
    code = jax.jit(function).lower(jax.random.key(0), *example).compile()
    return lambda seed, *arrays: jax.device_get(code(jax.random.key(seed), *arrays))


def _rows(struct, points):
    return jnp.array([[point[name] for name in struct.param_names] for point in points])


def _named(struct, values):
    return dict(zip(struct.param_names, np.moveaxis(values, -1, 0), strict=True))


def _dacca(**changes):
    model = pp.models.dhaka()
    published = model.theta.to_jax_array(model.canonical_param_names)[0]
    struct = model.to_struct()
    return struct, _rows(struct, [_named(struct, np.array(published)) | changes])


def _filter(struct, theta, particles):
    def log_likelihood(key, theta):
        return F.pfilter(struct, theta, particles, key.reshape(1, 1))["logLik"][0, 0]

    run = _compiled(log_likelihood, theta)
    return lambda seed: run(seed, theta)


def cholera_filter(case):
    return _filter(*_dacca(), case.particles)


def _london(case):
    theta = pp.PompParameters(case.params)
    return pp.models.UKMeasles.pomp("London", theta, "001b", dt=case.step)


def measles_filter(case):
    struct = _london(case).to_struct()
    return _filter(struct, _rows(struct, [case.params]), case.particles)


def measles_data(case):
    model = _london(case)
    tables = {"cases": model.ys, "covariates": model.covars[["pop", "birthrate"]]}
    return lambda _: {name: own.reset_index().to_dict("list") for name, own in tables.items()}


def _search(struct, starts, free, case):
    """Iterated filtering, then Adam on the filter's gradient: each start's whole trace."""
    scales = {name: free.get(name, 0.0) for name in struct.param_names}

    def traces(key, starts):
        keys, parts = jax.random.split(key, (2, len(starts))), [starts[:, None]]
        if case.filterings:
            walk = pp.RWSigma({name: case.walk * scale for name, scale in scales.items()})
            walk = walk.geometric_cooling(case.cooling ** (50 / case.filterings))
            found = F.mif(struct, starts, case.swarm, case.filterings, walk, keys[0])
            parts.append(found[1][:, 1:])
        if case.gradients:
            rates = pp.LearningRate({name: case.rate * scale for name, scale in scales.items()})
            sizes = case.particles, case.gradients
            settings = {"optimizer": pp.Adam(beta1=case.momentum), "alpha": case.discount}
            found = F.train(
                struct, parts[-1][:, -1], *sizes, rates, keys[1], **settings, n_monitors=0
            )
            parts.append(found[1][:, 1:])
        return jnp.concatenate(parts, axis=1)

    run = _compiled(traces, starts)
    return lambda seed: _named(struct, run(seed, starts))


def search(case):
    struct = structure(case)
    return _search(struct, _rows(struct, case.starts), dict.fromkeys(case.names, 1.0), case)


def cholera_search(case):
    return _search(*_dacca(**case.start), dict.fromkeys(case.start, 1.0), case)


def chains(case):
    """Particle marginal Metropolis–Hastings. Priors are normal on the scale of estimation."""
    struct = structure(case)
    starts, proposal = _rows(struct, case.starts), pp.MVNRWFull(case.proposal, case.names)

    def log_prior(theta_):
        total = 0.0
        for name, centre in zip(case.names, case.centres, strict=True):
            value = jnp.log(theta_[name]) if name in case.positive else theta_[name]
            total += stats.norm.logpdf(value, centre) - value * (name in case.positive)
        return total

    def draws(key, starts):
        keys, sizes = jax.random.split(key, len(starts)), (case.particles, case.iterations)
        return F.pmcmc(struct, starts, proposal, *sizes, keys, dprior=log_prior)[2]

    run = _compiled(draws, starts)
    return lambda seed: _named(struct, run(seed, starts))
