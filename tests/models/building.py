from pydantic import TypeAdapter

from kenkf.config.models import ModelSection
from kenkf.problem.frame import Frame
from kenkf.problem.layout import Layout

_ADAPTER = TypeAdapter(ModelSection)


def section(folder=".", **keys):
    return _ADAPTER.validate_python(keys, context={"folder": folder})


def build(blocks, folder=".", table=None, **keys):
    """`blocks` gives each parameter's size, with None for a scalar."""
    layout = Layout.of((name, () if size is None else (size,)) for name, size in blocks.items())
    return section(folder, **keys).build(layout, Frame(table))
