"""A program written against release 0.1.0 keeps working: no name, parameter, default or flag is lost."""

import json
from pathlib import Path

from public_api import described

import epigrid as eg

RELEASED = json.loads((Path(__file__).parents[1] / "stored" / "0.1.0" / "api.json").read_text("utf-8"))


def test_every_released_name_is_still_there():
    assert set(RELEASED) - set(described()) == set()


def test_released_calls_still_fit():
    """Positional parameters keep their order, all keep their defaults, and any new one is optional."""
    now = json.loads(json.dumps(described()).replace(eg.__version__, "0.1.0"))  # a default of `Result.release`
    for name, before in RELEASED.items():
        if before is not None:
            positional = [each for each in before if each[1].startswith("POSITIONAL")]
            assert now[name][: len(positional)] == positional, name
            assert [each for each in before if each not in now[name]] == [], name
            assert all(len(each) == 3 or each[1].startswith("VAR") for each in now[name] if each not in before), name
