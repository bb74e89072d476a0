"""The first stage, which always finishes: presolve, a first bound and a first answer."""

from __future__ import annotations

import numpy as np

from .bounds.evaluate import trivial_bound
from .normal.program import Program
from .presolve import presolve
from .running.job import Job
from .running.ledger import Ledger
from .search.starts import first_points


def open_with_presolve(original: Program, job: Job, ledger: Ledger) -> Program:
    with ledger.stage("presolve"):
        program = job.memory.lent_to(presolve(original))
        ledger.certify(program, trivial_bound(program))
        ledger.certify_interval_bound(original)
        if ledger.x is not None:
            ledger.offer(program, ledger.x[program.items], on_ties=True)
        for chosen in (False, True):
            if program.fits(x := np.full(program.size, chosen)):
                ledger.offer(program, x)
        for x in first_points(program, empty=job.options.method == "paper"):
            ledger.offer(program, x)
    return program
