"""A ~ at the start of a path."""

from pathlib import Path

import pytest

from kenkf.config.source import Source
from kenkf.config.validation import validate

NAME = "~$no such user"
CONFIG = {"prior": {"a": {"kind": "normal"}}, "data": {"values": [1]}, "noise": {"std": 1}}


@pytest.mark.parametrize(
    "section",
    [
        {"data": {"file": NAME}},
        {"solver": {"reuse": NAME}},
        {"model": {"kind": "python", "function": f"{NAME}.py:f"}},
        {"model": {"kind": "command", "command": [f"{NAME}/run"], "output": "o"}},
        {"model": {"kind": "command", "command": ["a"], "output": "o", "templates": {NAME: "t"}}},
    ],
)
def test_one_that_names_no_user_is_part_of_the_name(section):
    config = validate(Source.of(CONFIG | section | {"output": {"directory": NAME}}))
    assert str(Path.cwd() / NAME) in config.model_dump_json()
    assert config.output.folder == Path(NAME)
