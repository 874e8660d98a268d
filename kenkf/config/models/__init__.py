"""The `model` section. Each kind imports its model only when it is built."""

from typing import Annotated, TypeAlias

from pydantic import Field

from kenkf.config.models.builtin import (
    DarcySection,
    EllipticSection,
    MatrixSection,
    NonlinearEllipticSection,
)
from kenkf.config.models.command import CommandSection
from kenkf.config.models.formula import FormulaSection
from kenkf.config.models.ode import OdeSection
from kenkf.config.models.petab import PetabSection
from kenkf.config.models.python import PythonSection
from kenkf.config.models.umbridge import UmbridgeSection

ModelSection: TypeAlias = Annotated[
    EllipticSection
    | NonlinearEllipticSection
    | MatrixSection
    | FormulaSection
    | OdeSection
    | PetabSection
    | PythonSection
    | CommandSection
    | UmbridgeSection
    | DarcySection,
    Field(discriminator="kind"),
]
