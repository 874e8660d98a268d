"""No shipped example ends in doubt, unless its first comment says that it is there to show that."""

import re

import pytest

import kenkf
from kenkf.checks.codes import SERIOUS
from kenkf.driving.examples import examples
from tests.helpers import CONFIGS

SHOWN = re.compile(r"shows the serious concern `(\w+)`")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", examples())
def test_an_example_has_the_serious_concerns_that_it_announces(name, tmp_path):
    run = kenkf.run(CONFIGS / f"{name}.yaml", tmp_path, overrides={"output.ensembles": "last"})
    codes = [concern["code"] for concern in run.summary["concerns"]]
    assert [code for code in codes if code in SERIOUS] == SHOWN.findall(examples()[name])
