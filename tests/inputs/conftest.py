import pytest

from kenkf.tables import TableOptions, read_table


@pytest.fixture(scope="session")
def table(tmp_path_factory):
    """Reads text or bytes as the file data.csv."""
    path = tmp_path_factory.mktemp("tables") / "data.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, TableOptions(**options))

    return read
