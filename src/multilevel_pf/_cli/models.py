"""The model that `--model`, `--params` and `--set` describe."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._model.diffusion import Diffusion
from .._model.loading import load_model
from .._support.checks import within
from .console import Console
from .options import ModelChoice
from .output import RESULT_FORMAT
from .values import Setting

Values = dict[str, float | tuple[float, ...]]


class ChosenModel(NamedTuple):
    label: str
    spec: str
    model: Diffusion
    settings: Values  # whatever differs from the model's file
    level: int | None  # that of the fit in --params


def chosen_model(choice: ModelChoice, console: Console) -> ChosenModel:
    model, fitted, changed = load_model(choice.spec), Values(), Values()
    level = None
    for file in choice.files:
        with within(f"--params {file}"):
            values, level = _fitted_values(file, choice.spec, console)
            fitted |= values
            model = model.with_params(**fitted)
    for setting in choice.settings:
        changed[setting.name] = _value(setting, model)
        model = model.with_params(**changed)
    words = [choice.spec, *(f"params={file}" for file in choice.files)]
    for name, value in changed.items():
        words.append(f"{name}={','.join(f'{number:.12g}' for number in np.atleast_1d(value))}")
    return ChosenModel(" ".join(words), choice.spec, model, fitted | changed, level)


def _value(setting: Setting, model: Diffusion) -> float | tuple[float, ...]:
    name, item, numbers, is_sequence, text = setting
    old = {"x0": model._x0, "interval": model.interval, **model.params}.get(name)
    if old is None:  # with_params lists the names
        return numbers[0]
    if item is not None:
        if not isinstance(old, tuple) or item >= len(old):
            held = f"items 0 to {len(old) - 1}" if isinstance(old, tuple) else "no items"
            raise ValueError(f"--set {name}[{item}]: {name} has {held}")
        return (*old[:item], numbers[0], *old[item + 1 :])
    if name not in model.params and name == "x0":  # which may change its shape
        return numbers if is_sequence else numbers[0]
    if not isinstance(old, tuple):
        if is_sequence:
            raise ValueError(f"--set {name}: {text!r} is not a finite number, as {name} must be")
        return numbers[0]
    if len(numbers) != len(old):
        raise ValueError(
            f"--set {name}: {name} has {len(old)} items, not {len(numbers)}; give them all with "
            f"commas between, or one as {name}[0]=VALUE"
        )
    return numbers


def _fitted_values(file: str, spec: str, console: Console) -> tuple[Values, int | None]:
    """The estimates, over the settings that the fit was made with; and its level."""
    usage = "give it the output of mlpf fit --json"
    try:
        saved = json.loads(Path(file).read_bytes())
    except OSError as error:
        raise ValueError(f"cannot read it: {error.strerror}") from None
    except ValueError:
        raise ValueError(f"this is not JSON; {usage}") from None
    if not isinstance(saved, dict) or saved.get("kind") != "fit":
        is_posterior = isinstance(saved, dict) and saved.get("kind") == "posterior"
        raise ValueError(f"this is {'a posterior, ' * is_posterior}not a fit; {usage}")
    if saved.get("format") != RESULT_FORMAT:
        raise ValueError(f"it has format {saved.get('format')}, which needs a later multilevel-pf")
    if not all(isinstance(saved.get(key), dict) for key in ("settings", "params")):
        raise ValueError(f"its settings or params are missing; {usage}")
    if _short_name(str(saved.get("model_spec"))) != _short_name(spec):
        console.warn(f"{file} is a fit of {saved.get('model_spec')}, and is used for {spec}")
    if not saved.get("converged"):
        console.warn(f"{file} is a fit that did not converge")
    return saved["settings"] | saved["params"], saved.get("level")


def _short_name(spec: str) -> str:
    """The same for one model, from whatever folder it is named."""
    return Path(spec).name.lower().removesuffix(":model")
