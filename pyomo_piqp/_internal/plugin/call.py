"""Read a model and set up the job that solves it."""

from __future__ import annotations

from typing import Any

from ..records.options import Options
from ..running.clock import Clock
from ..running.job import Job
from .config import Config
from .reading.model import read_model
from .reading.reading import Reading


def prepare(model: Any, config: Config, options: Options, clock: Clock) -> tuple[Reading, Job]:
    reading = read_model(model)
    if config.warmstart:
        options = options.but(start=reading.current_point())
    return reading, Job(reading, options, clock, reading.names, config.tee)
