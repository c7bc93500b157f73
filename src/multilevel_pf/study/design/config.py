"""Reading and checking the workflow's config."""

import difflib
import math
from collections.abc import Iterable
from contextlib import suppress
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

import yaml
from jsonschema import Draft202012Validator, ValidationError, validators
from jsonschema.exceptions import best_match

from ...models import _BUILT_IN

Config = dict[str, Any]


class ConfigError(ValueError):
    """The config asks for something that cannot be run."""


# JSON Schema counts 3.0 as an integer and NaN as a number; neither is of use here.
_Validator = validators.extend(
    Draft202012Validator,
    type_checker=Draft202012Validator.TYPE_CHECKER.redefine_many(
        {
            "integer": lambda _, value: type(value) is int,
            "number": lambda _, value: type(value) in (int, float) and math.isfinite(value),
        }
    ),
)


def read_scale(root: Path, scale: str) -> Config:
    """config/<scale>.yaml over the defaults, merged as `--configfile` merges it."""
    return merged(*(_read_yaml(root / "config" / f"{name}.yaml") for name in ("config", scale)))


def merged(defaults: Config, changes: Config) -> Config:
    result = dict(defaults)
    for key, value in changes.items():
        both_nested = isinstance(value, dict) and isinstance(result.get(key), dict)
        result[key] = merged(result[key], value) if both_nested else value
    return result


def check_config(config: Config, root: Path) -> None:
    """Raise ConfigError for the first fault that shows without loading a model."""
    schema = _read_yaml(root / "workflow" / "schemas" / "config.schema.yaml")
    validator = _Validator(schema)
    for fault in list(validator.iter_errors(config)):
        if fault.validator in ("type", "enum") and isinstance(fault.instance, str):
            _make_number(config, list(fault.absolute_path))
    error = best_match(validator.iter_errors(config))
    if error is not None:
        raise ConfigError(_explain(error))
    reference = config["reference"]
    if reference["scored"] == "pf" and reference["level"] <= config["max_level"]:
        raise ConfigError("reference.level must be above max_level when reference.scored is pf")
    if config["survey"]["compared"] > config["survey"]["datasets"]:
        raise ConfigError("survey.compared must not be above survey.datasets")
    defined = [name for name, entry in config["model_settings"].items() if "definition" in entry]
    known = list(dict.fromkeys([*_BUILT_IN, *defined]))
    for key in ("models", "model_settings"):
        for name in config[key]:
            if name not in known:
                raise ConfigError(
                    f"{key}: unknown model {name!r}; {_suggest(name, known)} "
                    f"(a model of your own needs model_settings.{name}.definition)"
                )


def _make_number(config: Config, path: list[Any]) -> None:
    """YAML reads 1e-3 as text, and `--config` reads every nested number so."""
    parent = reduce(getitem, path[:-1], config)
    for kind in (int, float):
        with suppress(ValueError):
            parent[path[-1]] = kind(parent[path[-1]])
            return


def _explain(error: ValidationError) -> str:
    where = ".".join(str(part) for part in error.absolute_path if not isinstance(part, int))
    schema: Any = error.schema
    instance: Any = error.instance
    if error.validator == "additionalProperties":
        key = next(key for key in instance if key not in schema["properties"])
        full_key = f"{where}.{key}" if where else key
        return f"unknown key {full_key!r}; {_suggest(str(key), schema['properties'])}"
    if error.validator == "pattern":
        return f"{where}: {instance!r} must be {schema['description']}"
    return f"{where}: {error.message}"


def _suggest(word: str, choices: Iterable[str]) -> str:
    close = difflib.get_close_matches(word, list(choices), n=1)
    return f"did you mean {close[0]!r}?" if close else f"the choices are {', '.join(choices)}"


def _read_yaml(path: Path) -> Config:
    return yaml.safe_load(path.read_text(encoding="utf-8"))
