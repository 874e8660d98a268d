"""The model that is a UM-Bridge server."""

from typing import Annotated, Literal

from pydantic import (
    Field,
    JsonValue,
    field_serializer,
    field_validator,
)

from kenkf.config.base import Count, Positive
from kenkf.config.models.base import ModelKind
from kenkf.models.base import Model
from kenkf.models.umbridge.connection import checked_url, without_password
from kenkf.problem.frame import Frame
from kenkf.problem.layout import Layout


class UmbridgeSection(ModelKind):
    """A model on a UM-Bridge server. `execution.workers` requests are made at once."""

    kind: Literal["umbridge"]
    """The kind of model."""
    url: str = Field(repr=False)
    """The server, such as http://localhost:4242. A NAME:PASSWORD@ in it is never stored."""
    name: str | None = None
    """The model's name on the server. Needed only if it has several."""
    config: dict[str, JsonValue] = Field(default={})
    """Options that are sent with every request."""
    timeout: Annotated[Positive, Field(le=1e9)] | None = None
    """The seconds to wait for an answer. No limit on an evaluation if left out."""
    retries: Count = 0
    """How many more times to try a failed request, after pauses that double from 0.1 s."""

    mendable = frozenset({"url", "timeout", "retries"})

    takes_names = False

    @field_validator("url")
    @classmethod
    def _http(cls, url: str) -> str:
        return checked_url(url)

    @field_serializer("url")
    def _stored(self, url: str) -> str:
        return without_password(url)

    def build(self, layout: Layout, frame: Frame) -> Model:
        from kenkf.models.umbridge.model import UmbridgeModel

        return UmbridgeModel(
            self.url, self.name, self.config, layout.size, self.timeout, self.retries
        )
