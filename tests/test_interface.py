"""What a release offered stays. scripts/record_interface.py wrote the records; never write one again."""

import json
from pathlib import Path

import pytest
import record_interface

RECORDS = sorted((Path(__file__).parent / "stored").glob("interface_*.json"))


@pytest.fixture(params=RECORDS, ids=lambda path: path.stem)
def both(request):
    return json.loads(request.param.read_text()), record_interface.interface()


def test_names_arguments_and_defaults_remain(both):
    before, now = (side["names"] for side in both)
    for name, arguments in before.items():
        positional = [a for a in arguments if a[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(positional)] == positional, name
        assert all(argument in now[name] for argument in arguments), name
        new = [a for a in now[name] if a not in arguments]
        assert all(default is not None or kind == "VAR_KEYWORD" for _, kind, default in new), name


def test_flags_remain(both):
    before, now = (side["commands"] for side in both)
    for command, flags in before.items():
        for flag, facts in flags.items():
            found = now[command][flag]
            assert set(facts["choices"]) <= set(found["choices"]), (command, flag)
            assert all(facts[key] == found[key] for key in ("required", "repeats", "is_switch")), (
                command,
                flag,
            )
            assert facts["default"] in ("", found["default"]), (command, flag)
        assert not any(facts["required"] for flag, facts in now[command].items() if flag not in flags)


def test_batch_keys_remain(both):
    before, now = (set(side["batch keys"]) for side in both)
    assert before and before <= now
