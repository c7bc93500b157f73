"""What the first release stored, and the comparison with it."""

import json
from pathlib import Path

import pytest

STORED = Path(__file__).with_name("stored")
RELEASED = json.loads((STORED / "values.json").read_text("utf-8"))
_FOR_PEOPLE = ("design", "warnings")  # their wording may change


def assert_kept(found, released, tolerance=1e-9, where="result"):
    """`found` has all that `released` has. A dictionary may have gained keys."""
    if isinstance(released, dict):
        assert released.keys() <= found.keys(), where
        for key, value in released.items():
            if key in _FOR_PEOPLE:
                assert type(found[key]) is type(value), f"{where}.{key}"
            else:
                assert_kept(found[key], value, tolerance, f"{where}.{key}")
    elif isinstance(released, list):
        assert len(found) == len(released), where
        for index, pair in enumerate(zip(found, released, strict=True)):
            assert_kept(*pair, tolerance, f"{where}[{index}]")
    elif isinstance(released, float):
        assert found == pytest.approx(released, rel=1e-9, abs=tolerance, nan_ok=True), where
    else:
        assert found == released, where
