"""Finding a check by its name, as a worker process has to."""

import importlib
import pkgutil
import traceback

import validation
from validation.check import CHECKS, Check, Figure, NoReferenceData


def find_checks() -> dict[str, Check]:
    for module in pkgutil.iter_modules(validation.__path__):
        if not module.name.startswith("_"):
            importlib.import_module(f"validation.{module.name}")
    return dict(sorted(CHECKS.items(), key=lambda item: item[1].function.__module__))


def measure(name: str, seed: int) -> list[Figure] | str:
    try:
        return list(find_checks()[name].function(seed))
    except NoReferenceData:
        raise
    except Exception as error:
        traceback.print_exc()
        return type(error).__name__
