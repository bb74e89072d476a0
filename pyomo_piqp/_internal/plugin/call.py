"""Read a model and set up the job that solves it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..clock import Clock
from ..job import Job
from ..options import Options
from .config import Config
from .extract import read_model
from .reading import Reading


def prepare(model: Any, config: Config, options: Options, clock: Clock) -> tuple[Reading, Job]:
    reading = read_model(model)
    if config.warmstart:
        options = replace(options, start=reading.current_point())
    return reading, Job(reading.problem, options, clock, reading.names, config.tee)
