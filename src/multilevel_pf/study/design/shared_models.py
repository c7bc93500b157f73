"""Each model is loaded once, and then shared by the jobs of a process."""

import json
from functools import cache

from ..._model.diffusion import Diffusion
from ..._model.loading import load_model

Constants = dict[str, float | list[float]]


def shared_model(definition: str, constants: Constants) -> Diffusion:
    return _load(definition, json.dumps(constants))


@cache
def _load(definition: str, constants: str) -> Diffusion:
    return load_model(definition, json.loads(constants))
