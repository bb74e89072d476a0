"""The record on which presolve works until it can be exported as the internal model."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..model.domains import Domains
from ..runtime.arrays import Floats, FloatTable, Ints, Mask, selection
from ..runtime.errors import OTHER_SOLVER, UnsupportedModelError
from ..runtime.sparse import Matrix, sp
from ..structure.linear_rows import LinearRows, locking_sides
from .provenance import Provenance
from .sampling import sampled_columns
from .substitutions import Pivot, Substitutions
from .terms import NONE, TermTable, collected, expanded_count, joined, substituted

MAX_TERMS = 10_000_000  # products of two from one substitution: two gigabytes. Longer take more
MILD_CANCELLATION = 64  # data that cancel to no less than this part stay within the rows' tolerance
MAX_AUXILIARIES = 1_000_000  # for products. Each brings three rows
MAX_VALUES = 1024  # of an integer, so that it has at most ten binary digits
DOWN, UP = range(2)  # the two directions of a lock, and the two bounds


class Pairs(NamedTuple):
    """The objective's products of two binaries. They may be millions, and stay as they are."""

    matrix: Matrix
    totals: Floats  # of the positive terms that went into it, and of the negative ones
    roundings: float = 0.0  # the most that any has been through
    step: float = 1.0  # all are whole multiples of this; 0 if there is no such number

    @classmethod
    def none(cls, size: int) -> Pairs:
        return cls(sp.csr_array((size, size)), np.zeros(2))


@dataclass
class PolynomialModel:
    """Maximise sign * (objective + x' pairs x) subject to lower <= rows <= upper.

    Rows and columns keep their numbers, and new ones come last.
    """

    objective: TermTable
    pairs: Pairs
    sign: float
    rows: TermTable
    lower: Floats
    upper: Floats
    domains: Domains
    active: Mask  # the columns that the model uses, and that no reduction has taken out
    provenance: Provenance
    may_sample: bool = False  # whether the rows may lose products, as `sampling` describes
    is_sample: bool = False  # whether they have
    is_cautious: bool = False  # whether the rows of an LP must stay as written, as `passes` says
    keeps_binaries: bool = False  # whether even one that only stands for a product keeps its column
    keeps_integers: bool = False  # whether the objective may not settle a bounded one
    may_spare: bool = True  # whether a variable stays where solving for it would lose accuracy
    has_spared: bool = False  # whether one may have stayed for that
    max_linear_terms: float = math.inf  # that aggregation may handle, over all of its rounds

    def __post_init__(self) -> None:
        count = len(self.upper)
        self.used = self.active  # as it was before any reduction
        self.substitutions = Substitutions(self.provenance.original, self.domains)
        self.sources = np.arange(count, dtype=np.int64)  # of each row, as `Provenance` has them
        self.offsets = np.zeros(count)  # constants of the rows that were moved into the limits
        self.alive = np.ones(count, dtype=np.bool_)  # the rows that have not been dropped
        self.movable = selection(count)  # rows whose limits may change, which thus define nothing
        self.has_big_m = selection(count)  # nor do these
        self.changes, self.changed_in = 1, np.ones(self.size, dtype=np.int64)
        self.tightenings = 0  # rounds of bound tightening

    @property
    def size(self) -> int:
        return len(self.active)

    @property
    def may_define(self) -> Mask:
        """The rows that a reduction may use up."""
        return ~self.movable & ~self.has_big_m

    @property
    def non_binary(self) -> Mask:
        return self.active & ~self.domains.binary

    @property
    def continuous(self) -> Mask:
        return self.active & ~self.domains.integer

    @property
    def wide(self) -> Mask:
        """The integers with too many values."""
        lower, upper, integer = self.domains
        return self.active & integer & (upper >= lower + MAX_VALUES)

    def touch(self, columns: Ints) -> None:
        """Have each reduction look at these columns again."""
        self.changes += 1
        self.changed_in[columns[columns != NONE]] = self.changes

    def rows_holding(self, columns: Mask) -> TermTable:
        """All terms of the rows in which any of these columns occurs."""
        held = selection(len(self.upper), self.rows.owners[self.rows.holding(columns)])
        return self.rows.only(held[self.rows.owners])

    def substitute(
        self, columns: Ints, definitions: TermTable, pivots: dict[int, Pivot] | None = None
    ) -> None:
        """Replace each column by its polynomial, in which none of `columns` may occur."""
        defined = selection(self.size, columns)
        binary = self.domains.binary
        definitions = collected(definitions, binary)
        hit = [table.only(table.holding(defined)) for table in (self.objective, self.rows)]
        for table in hit:
            counts = expanded_count(table, definitions, defined)
            degree = table.degrees.max(initial=0) * definitions.degrees.max(initial=0)
            if counts.sum() > (limit := MAX_TERMS * 4 // max(degree, 2) ** 2):
                factors = table.factors[counts.argmax()]
                name = self.provenance.name(~int(factors[np.append(defined, False)[factors]][0]))
                raise too_many_terms(
                    f"Writing {name} and its like in binaries", counts.sum(), limit
                )
        for table in (hit[0], definitions, self.rows_holding(defined)):
            self.touch(table.factors)
        self.objective = substituted(self.objective, definitions, defined, binary)
        self.rows = self._substituted_rows(hit[1], definitions, defined)
        self.active = self.active & ~defined
        self.substitutions.push(columns, definitions, pivots or {})

    def _substituted_rows(self, hit: TermTable, definitions: TermTable, defined: Mask) -> TermTable:
        """Return the rows after a substitution, with a sample of the products if those are many."""
        binary = self.domains.binary
        products = hit.only(hit.degrees > 1)
        count = expanded_count(products, definitions, defined).sum()
        if not (self.may_sample and count > MAX_AUXILIARIES):
            return substituted(self.rows, definitions, defined, binary)
        self.is_sample = True
        others = self.rows.only(~self.rows.holding(defined) | (self.rows.degrees < 2))
        sampled = definitions.only(~definitions.holding(~sampled_columns(binary)))
        others = substituted(others, definitions, defined, binary)
        products = substituted(products, sampled, defined, binary)
        return collected(joined([others, products]), binary)

    def collect(self) -> None:
        """Collect like terms again."""
        self.objective = collected(self.objective, self.domains.binary)
        self.rows = collected(self.rows, self.domains.binary)

    def add_binaries(self, count: int) -> Ints:
        columns = self.size + np.arange(count, dtype=np.int64)
        domains = Domains._make(map(np.append, self.domains, Domains.of_binaries(count)))
        self.domains = self.substitutions.domains = domains
        self.active = np.append(self.active, np.ones(count, dtype=np.bool_))
        self.changed_in = np.append(self.changed_in, np.full(count, self.changes))
        return columns

    def add_rows(self, rows: TermTable, lower: Any, upper: Any, sources: Ints) -> None:
        """The terms of `rows` are owned by 0, 1, and so on."""
        if not len(sources):
            return
        rows = collected(rows._replace(owners=rows.owners + len(self.upper)), self.domains.binary)
        self.rows, self.sources = joined([self.rows, rows]), np.append(self.sources, sources)
        self.lower = np.append(self.lower, np.broadcast_to(lower, len(sources)))
        self.upper = np.append(self.upper, np.broadcast_to(upper, len(sources)))
        self.offsets = np.append(self.offsets, np.zeros(len(sources)))
        self.alive = np.append(self.alive, np.ones(len(sources), dtype=np.bool_))
        self.movable = np.append(self.movable, selection(len(sources)))
        self.has_big_m = np.append(self.has_big_m, selection(len(sources)))

    def drop_rows(self, numbers: Ints) -> None:
        self.alive[numbers] = False
        kept = self.alive[self.rows.owners]
        self.touch(self.rows.factors[~kept])
        self.rows = self.rows.only(kept)

    def per_row(self, rows: TermTable, weights: Any) -> Floats:
        return rows.per_owner(weights, len(self.upper))

    def locking(self, rows: TermTable) -> Mask:
        """The `locking_sides` of each term."""
        lower = self.lower[rows.owners]
        upper = self.upper[rows.owners]
        return np.array(locking_sides(rows.values, lower, upper))

    def locks(self, rows: TermTable) -> FloatTable:
        """Per column, those of `rows` and of the objective. A product counts twice, both ways."""
        gains = self.sign * self.objective.values
        counts = np.zeros((2, self.size))
        for table, sides in ((rows, self.locking(rows)), (self.objective, (gains > 0, gains < 0))):
            plain = (table.degrees == 1) & table.sure
            counts += 2 * table.only(~plain).uses(self.size)
            for side in (DOWN, UP):
                counts[side] += np.bincount(table.factor(0)[plain & sides[side]], None, self.size)
        return counts

    def linear_rows(self, rows: TermTable) -> LinearRows:
        """Those of `rows` that are linear, and in which nothing cancels. The others are empty."""
        degrees = rows.degrees
        plain = (degrees <= 1) & ((rows.errors == 0) | (rows.sizes == np.abs(rows.values)))
        usable = (self.per_row(rows, ~plain) == 0) & self.may_define
        constants = self.per_row(rows, rows.values * (degrees == 0))
        if self.may_spare:  # a rounded constant may also cancel with a limit
            rest = np.abs([self.lower - constants, self.upper - constants]).min(axis=0)
            rest += self.per_row(rows, rows.sizes * (degrees > 0))
            rounded = self.per_row(rows, rows.sizes * (degrees == 0) * (rows.errors > 0))
            has_cancelled = usable & (rounded > MILD_CANCELLATION * rest)
            self.has_spared |= bool(has_cancelled.any())
            usable &= ~has_cancelled
        terms = rows.only(usable[rows.owners] & (degrees == 1))
        entries = terms.values, (terms.owners, terms.factor(0))
        matrix = sp.csr_array(entries, shape=(len(self.upper), self.size))
        return LinearRows(matrix, self.lower - constants, self.upper - constants)


def too_many_terms(what: str, count: float, limit: int = MAX_TERMS) -> UnsupportedModelError:
    return UnsupportedModelError(
        f"{what} would make {count:,.0f} terms, and the limit is {limit:,}. {OTHER_SOLVER}"
    )
