import math

import pytest
import yaml
from study_plans import ROOT, plan_for

from multilevel_pf.study.design.config import ConfigError


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"repetitons": 5}, "unknown key 'repetitons'; did you mean 'repetitions'"),
        ({"reference": {"levle": 5}}, "unknown key 'reference.levle'; did you mean 'level'"),
        ({"model_settings": {"ou": {"zzz": 1}}}, "'model_settings.ou.zzz'; the choices are defin"),
        ({"models": ["ou", "langvin"]}, "unknown model 'langvin'; did you mean 'langevin'"),
        ({"model_settings": {"uo": {"beta": 1}}}, "model_settings: unknown model 'uo'"),
        ({"models": []}, "models: .* non-empty"),
        ({"models": "ou"}, "models: 'ou' is not of type 'array'"),
        ({"models": ["ou", "ou"]}, "non-unique"),
        ({"scale": "../up"}, "scale: '../up' must be lower-case letters"),
        ({"scale": "mine\n"}, "must be lower-case letters"),
        ({"repetitions": 1}, "repetitions: 1 is less than the minimum of 2"),
        ({"max_level": 3.0}, "max_level: 3.0 is not of type 'integer'"),
        ({"max_level": 40}, "max_level: 40 is greater than the maximum"),
        ({"seed": True}, "seed: True is not of type 'integer'"),
        ({"batch_size": 0}, "batch_size: 0 is less"),
        ({"ess_threshold": 1.5}, "ess_threshold: 1.5 is greater"),
        ({"ess_threshold": math.nan}, "ess_threshold: nan is not of type 'number'"),
        ({"reference": {"scored": "pf", "level": 4}}, "reference.level must be above max_level"),
        ({"model_settings": {"ou": {"constants": {"tau2": -1}}}}, "model ou: the variance tau2"),
        ({"model_settings": {"ou": {"constants": {"tua2": 1}}}}, "unknown parameter 'tua2'"),
        ({"model_settings": {"ou": {"data": "absent.csv"}}}, "there is no file absent.csv"),
        ({"model_settings": {"langevin": {"columns": ["volume"]}}}, "model langevin: .*volume"),
        ({"model_settings": {"ou": {"definition": "absent.py:m"}}}, "there is no file absent.py"),
        ({"reference": {"particles": 10**12}}, "particles"),
    ],
)
def test_a_bad_config_is_refused_with_its_cause(changes, message):
    with pytest.raises(ConfigError, match=message):
        plan_for(**changes)


def test_every_key_has_a_default_and_is_documented():
    schema = yaml.safe_load((ROOT / "workflow/schemas/config.schema.yaml").read_text())
    defaults = yaml.safe_load((ROOT / "config/config.yaml").read_text())
    manual = (ROOT / "docs/workflow.md").read_text()
    assert set(defaults) == set(schema["properties"])
    for key, rule in schema["properties"].items():
        names = [f"{key}.{inner}" for inner in rule.get("properties", [])] or [key]
        assert [name for name in names if f"`{name}`" not in manual] == []


def test_numbers_that_arrive_as_text_are_numbers():
    settings = {"ou": {"constants": {"tau2": "1e-3"}, "beta": "1"}}
    plan = plan_for(model_settings=settings, reference={"level": "7"})
    assert (plan.studied["ou"].model["constants"], plan.studied["ou"].beta) == ({"tau2": 0.001}, 1)
    assert plan.config["reference"]["level"] == 7
