"""One call of the solver: what it is given, and the setting in which its stages run."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TextIO

import numpy as np

from ..ledger.ledger import Ledger
from ..ledger.log import open_log
from ..ledger.report import Result, report, result_of
from ..model.model import Model
from ..model.options import Options
from ..model.problem import checked_point
from ..model.source import Source
from ..model.summary import GENERAL_MODEL
from ..presolve.normal_form import normal_form_of
from ..presolve.reductions import parallel_rows
from ..runtime.arrays import Mask
from ..runtime.blas_threads import serial_blas
from ..runtime.clock import Clock
from ..runtime.errors import UnsupportedModelError
from ..runtime.version import __version__
from ..solvers.mixed.completion import Completion
from ..solvers.mixed.rays import has_improving_ray
from ..structure.names import Names
from ..structure.program import Program
from .memory import Memory
from .method_list import methods_without


@dataclass(frozen=True)
class Job:
    source: Source
    options: Options
    clock: Clock
    names: Names = field(default_factory=Names)
    streams: Sequence[TextIO] = ()  # for the log, besides those that the options ask for
    memory: Memory = field(default_factory=Memory)
    is_inner: bool = False  # whether it only finds one member of another job's pool
    handing_seconds: float = 0.0  # that the caller then needs to hand one selection to the user
    bound_share: float = 1.0  # of the work that a default solve gives to trees and projected LPs

    @property
    def model(self) -> Model:
        return self.source.model

    @contextmanager
    def opened(self) -> Iterator[tuple[Program, Ledger]]:
        """Yield the model's normal form, and a ledger that holds the user's start."""
        options = self.options
        methods = methods_without(options.excluded_names)
        start = self.options.start
        if start is not None:
            start = self._selection(start)
        folding = options.solutions == 1 and not self.is_inner
        form = normal_form_of(self.source, self.names, folding)
        program = form.program
        _check_kind(form.departures, options)
        with open_log(options, self.streams) as log, serial_blas():
            handing = None if self.is_inner else self.handing_seconds
            ledger = Ledger(
                self.source, form, self.names, self.clock, log, options, methods, handing
            )
            if (mixed := program.mixed) is not None:
                has_ray = has_improving_ray(mixed, self.clock)
                completion = Completion(mixed.without_objective() if has_ray else mixed, self.clock)
                ledger.complete_with(completion, has_ray)
            if options.callback is not None:
                ledger.watch.show_to(options.callback, lambda: report(ledger, final=False))
            if form.departures:
                ledger.notes.add(f"{GENERAL_MODEL}: {'; '.join(form.departures)}.")
            _introduce(ledger)
            if start is not None:
                ledger.offer(program, start[program.columns])
            is_rejected = start is not None and ledger.point is None and not self.is_inner
            self.memory.infeasible_start = (
                program.point_of(start[program.columns]) if is_rejected else None
            )
            try:
                yield program, ledger
            except KeyboardInterrupt as interrupt:
                ledger.watch.interrupt()
                interrupt.solution = self.close(ledger).solution  # type: ignore[attr-defined]
                raise

    def _selection(self, start: Any) -> Mask:
        """Return a start's 0-1 columns. The digits of `Solution.x` follow those, if it has any."""
        model = self.model
        is_bare = isinstance(start, np.ndarray) and start.shape == (model.binary_count,)
        size = model.binary_count if is_bare else model.exported_size
        return checked_point(start, size, "option start")[: model.binary_count]

    def close(self, ledger: Ledger) -> Result:
        self.memory.point = ledger.point
        result = result_of(ledger)
        ledger.log.conclude(result.solution, ledger.accounts.work)
        if (error := ledger.watch.error) is not None and not ledger.watch.interrupted:
            vars(error)["solution"] = result.solution
            raise error
        return result


def _introduce(ledger: Ledger) -> None:
    """Begin the log with the size and the kind of the program."""
    log = ledger.log
    program = ledger.form.program
    model = ledger.source.model
    continuous = f"{model.size - model.binary_count} continuous ones, " if model.is_mixed else ""
    log.say(
        f"pyomo-piqp {__version__}: {model.sense}imise over {program.size} "
        f"variables, {continuous}{program.pairs.nnz} pair terms, {program.row_count} rows "
        f"({ledger.form.structure})"
    )
    for note in ledger.notes.lasting:
        log.say(note)
    if log.streams and (kinds := parallel_rows.apply(program).kinds.counts()):
        log.say("rows: " + ", ".join(f"{count} {kind}" for kind, count in kinds.items()))


def _check_kind(reasons: list[str], options: Options) -> None:
    """A general program is an error if the options demand a PIQP."""
    if reasons and (options.require_piqp or options.method == "paper"):
        demand = "require_piqp=True" if options.require_piqp else "method='paper'"
        raise UnsupportedModelError(
            f"{GENERAL_MODEL}: {'; '.join(reasons)}. "
            f"Leave out {demand} to solve it without the paper's guarantee."
        )
