"""AMICI's forward sensitivities for a reaction network, and Fides' trust region on them."""

import hashlib
import logging
import os
import sys
from pathlib import Path

import fides
import libsbml
import numpy as np
from amici import MeasurementChannel, SbmlImporter, import_model_module
from amici.sim import sundials

os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"  # for SWIG
SPAN = 3 * np.log(10)  # of the bounds, on each side of the start
MOST_STARTS = 20


def _sbml(case):
    document = libsbml.SBMLDocument(3, 2)
    model = document.createModel()
    cell = model.createCompartment()
    cell.initDefaults(), cell.setId("cell"), cell.setSize(1.0)
    for k in range(case.species):
        species = model.createSpecies()
        species.initDefaults(), species.setId(f"s{k}"), species.setCompartment("cell")
        species.setInitialConcentration(float(k == 0))
    for k, (reactants, products) in enumerate(case.reactions):
        rate, reaction = model.createParameter(), model.createReaction()
        rate.initDefaults(), rate.setId(f"rate{k}"), rate.setValue(case.constants[k])
        reaction.initDefaults(), reaction.setId(f"reaction{k}")
        for side, create in (
            (reactants, reaction.createReactant),
            (products, reaction.createProduct),
        ):
            for each in side:
                part = create()
                part.setSpecies(f"s{each}"), part.setStoichiometry(1.0), part.setConstant(True)
        flux = " * ".join([f"rate{k}", *(f"s{each}" for each in reactants)])
        reaction.createKineticLaw().setMath(libsbml.parseL3Formula(flux))
    return libsbml.writeSBMLToString(document)


def _objective(case):
    """Minus the log-likelihood, its gradient and Fisher's information, by the logs of the rates."""
    text = _sbml(case)
    name = "network" + hashlib.sha256(f"{text}{case.free}{case.seen}".encode()).hexdigest()[:12]
    if not (folder := Path(sys.prefix, "models", name)).exists() or not list(folder.rglob("*.so")):
        SbmlImporter(text, from_file=False).sbml2amici(
            name,
            folder,
            fixed_parameters=[f"rate{k}" for k in range(len(case.constants)) if k not in case.free],
            observation_model=[MeasurementChannel(f"y{k}", formula=f"s{k}") for k in case.seen],
        )
    model = import_model_module(name, folder).get_model()
    model.set_timepoints(case.times), model.set_parameter_scale(sundials.ParameterScaling.ln)
    data, solver = sundials.ExpData(model.get()), model.create_solver()
    (
        data.set_measurements(np.ravel(case.y)),
        data.set_noise_scales(np.tile(case.errors, len(case.y))),
    )
    solver.set_sensitivity_method(sundials.SensitivityMethod.forward)
    solver.set_sensitivity_order(sundials.SensitivityOrder.first)
    (
        solver.set_relative_tolerance(case.tolerance),
        solver.set_absolute_tolerance(case.tolerance / 1e4),
    )

    def objective(logs):
        model.set_free_parameters(logs)
        found = sundials.run_simulation(model, solver, data)
        if found.status:
            return np.inf, np.zeros(len(logs)), np.zeros((len(logs), len(logs)))
        return -found.llh, -found.sllh, found.FIM

    return objective, np.log(case.constants)[case.free]


def gradient(case):
    objective, logs = _objective(case)

    def run(seed):
        for _ in range(case.calls):
            value, slopes, _ = objective(logs)
        return -value, -slopes

    return run


def search(case):
    """From the start, and then from others about it, until one climb passes the `goal`."""
    objective, logs = _objective(case)

    def run(seed):
        rng, best = np.random.default_rng(seed), -np.inf
        for number in range(MOST_STARTS):
            hybrid = fides.HybridFixed(fides.BFGS())  # pyPESTO's default
            options = {"maxiter": 500, "fatol": 1e-4, "frtol": 0.0}
            optimizer = fides.Optimizer(
                objective, logs + SPAN, logs - SPAN, logging.ERROR, options, hessian_update=hybrid
            )
            best = max(
                best, -optimizer.minimize(logs + (number > 0) * rng.uniform(-1, 1, len(logs)))[0]
            )
            if best > case.goal:
                break
        return best, number + 1

    return run
