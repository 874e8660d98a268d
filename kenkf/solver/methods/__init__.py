"""The methods, a file each. The file has the method's name and calls its class `METHOD`."""

from importlib import import_module
from typing import cast

from kenkf.solver.protocol import Method


def method_class(name: str) -> type[Method]:
    return cast(type[Method], import_module(f"{__name__}.{name}").METHOD)
