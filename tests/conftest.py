import pytest
from hypothesis import settings

from validation import check

# The same examples on every run, and no deadline: tests never measure time.
settings.register_profile("kenkf", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("kenkf")


@pytest.fixture(scope="session")
def reference_data():
    try:
        return check.reference_data()
    except check.NoReferenceData as reason:
        pytest.skip(str(reason))
