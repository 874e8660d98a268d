import os
from pathlib import Path

import pytest
from hypothesis import settings

# The same examples on every run, and no deadline: tests never measure time.
settings.register_profile("kenkf", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("kenkf")


@pytest.fixture(scope="session")
def reference_data():
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("KENKF_REFERENCE_DATA", default))
    if not folder.is_dir():
        pytest.skip(f"no reference data at {folder}; set KENKF_REFERENCE_DATA")
    return folder.resolve()
