"""The `stop` section."""

from typing import Annotated, Literal

from pydantic import Field

from kenkf.config.base import Count, Positive, PositiveCount, Section


class StopSection(Section):
    """When to stop. Methods without a rule end by themselves, within the bounds."""

    rule: Literal["discrepancy", "time", "stall", "iterations"] | None = None
    """By default `discrepancy` for kinetic, and `time` for enkf, etki and aldi."""
    tau: Positive = 1.0
    """discrepancy: a factor on the noise level, which gives the threshold."""
    threshold: Positive | None = None
    """discrepancy: the misfit to reach, in place of tau times the noise level."""
    final_time: Positive | None = None
    """A bound on every rule. For the rule `time` it is 1 by default, and 10 for aldi."""
    max_iterations: Count | None = None
    """A bound on every rule: by default 1000, or 100000 with a final time."""
    max_evaluations: PositiveCount | None = None
    """A bound on the model runs, never exceeded. By default none; for emulator 500 + 250 d."""
    tolerance: Annotated[Positive, Field(lt=1)] = 1e-3
    """stall: the fraction by which the best misfit must fall within `patience` iterations."""
    patience: PositiveCount = 5
    """stall: how many iterations the misfit is given to fall."""
