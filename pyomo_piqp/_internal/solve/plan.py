"""The one place that decides which methods run, when, and with what share of the work.

It knows roles and promises, and no single method. Work is counted and never timed, so only the seed
decides the answer.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import nullcontext

import numpy as np

from ..methods import HIGHS_MIP, Methods, Promise, Role, is_promising
from ..relaxations.on_demand import relaxations_of
from ..runtime.arrays import FloatTable, Mask
from ..runtime.costs import SECOND
from ..structure.allowance import long_allowance
from ..structure.traits import MAX_BRANCHED, is_assignment
from ..tree.prover import Prover, has_deepened_tree
from . import shares
from .beside import searching_beside
from .competition import SMALL_GAP, CompetitionTuning
from .handing_over import is_rematch_due
from .mixed.component import MixedComponent, mixed_promise_of_others
from .rounds import share_the_time
from .search_task import Search
from .task import Component, Task, Workspace
from .tree_task import Trees
from .trial import hold_trial, promise_of_others


class PlanTuning:
    good_gap = 0.02  # of the LP; the root of a tree would hardly improve on it
    max_mixed = 8.0  # in long allowances, for all searches of a mixed model while they pay
    growth = 2.0  # of such a search's work, from turn to turn
    idle_turns = 3  # without a gain, after which a patient one stops
    quick_nodes = 0.025 * SECOND
    early_tree = 0.4 * SECOND  # more for a tree that may spare the search


def follow_plan(workspace: Workspace) -> None:
    """Give the methods their turns of a default solve, and then go on for any gap asked for."""
    plan = _Plan(workspace) if workspace.program.mixed is None else _MixedPlan(workspace)
    try:
        plan.take_default_turns()
        if workspace.proves:
            plan.meet_gap()
    finally:
        plan.close()


def go_on_after_solver(workspace: Workspace) -> None:
    """Go on with all methods if HiGHS has fallen behind, and else with our tree alone."""
    plan = _Plan(workspace) if workspace.program.mixed is None else _MixedPlan(workspace)
    try:
        tasks = plan.candidates if workspace.has_outrun_solver else plan.own_trees
        share_the_time(workspace, tasks, plan.give_turn)
    finally:
        plan.close()


def search_alone(workspace: Workspace, share: float) -> list[Mask]:
    """Run the searches of a default solve, with a share of their work. Return their best points."""
    plan = _Plan(workspace, share)
    try:
        plan.run_search()
    finally:
        plan.close()
    competition = plan.search.competition
    return [] if competition is None else competition.best_points()


def forced_bounds(workspace: Workspace) -> FloatTable:
    """Run the cheap bounds alone. Return a bound for each column at 0, and one for it at 1.

    The ledger must not have a point yet, so that no bound is only one for the better points.
    """
    program = workspace.program
    plan = _Plan(workspace) if program.mixed is None else _MixedPlan(workspace)
    forced = np.full((2, program.size), np.inf)
    try:
        plan.run_cheap_bounds()
        for certificate in relaxations_of(program).certificates():
            if certificate.forced.shape == forced.shape:
                forced = np.fmin(forced, certificate.forced)
    finally:
        plan.close()
    return forced


class _Plan:
    def __init__(self, workspace: Workspace, search_share: float = 1.0) -> None:
        self.workspace = workspace
        self.search_share = search_share
        self.ledger = workspace.ledger
        self.methods = workspace.ledger.methods
        self.components: dict[type[Component], Component] = {}
        self._search: Search | None = None
        self.trees = Trees(workspace)

    def take_default_turns(self) -> None:
        workspace = self.workspace
        self._take_shortcuts()
        self.run_cheap_bounds()
        self._try_quick_nodes()
        self._run_role(Role.QUICK_PROOF)
        is_tree_early = self._has_decisive_tree()
        if is_tree_early:
            self._run_trees(PlanTuning.early_tree)
        self.run_search()
        if self.ledger.point is None:
            self._find_first_point()
        wants_fixing = workspace.fixes or self.ledger.options.bound == "tight"
        if wants_fixing:
            self._run_strong_bounds()
            self._fix()
        if workspace.hands_over:
            self._hold_trial()
        elif not (is_tree_early or workspace.proves):
            self._run_trees()
        if not wants_fixing:  # they come after the tree, which may close the gap for less
            self._run_strong_bounds()
        self._run_late_bounds()

    def run_cheap_bounds(self) -> None:
        self._run_role(Role.BOUND)

    def meet_gap(self) -> None:
        """Hand over to another solver where that is the better choice, and else share the time."""
        has_workers = self.ledger.options.executor is not None
        least = Promise.EXCELLENT if has_workers else Promise.GOOD
        if self._components(Role.OTHER_SOLVER, least):
            self._fix()
            self._hold_trial()
            self._run_role(Role.OTHER_SOLVER, least)
        share_the_time(self.workspace, self.candidates, self.give_turn)

    def candidates(self) -> list[Task]:
        """Return the tasks for the next round. Of the exact ones, only the first gets a turn."""
        solvers = self._components(Role.OTHER_SOLVER, Promise.FAIR)
        exact = [*solvers, self.trees] if is_rematch_due(self.workspace) else [self.trees, *solvers]
        return [*self.improvers(), *self._components(Role.STRONG_BOUND, Promise.FAIR), *exact]

    def give_turn(self, task: Task, work: float) -> None:
        """Run a task. If it cannot pause, the searches run beside it."""
        beside = nullcontext() if task.can_pause else searching_beside(self.workspace, improve)
        with beside:
            spent = task.run(work)
        task.turns += 1
        if isinstance(task, Component):  # heuristics and engines are credited as they run
            self.ledger.accounts.add_work(task.name, spent)

    def own_trees(self) -> list[Task]:
        return [self.trees]

    def close(self) -> None:
        relaxations_of(self.workspace.program).release_lp()
        self.trees.close()

    def _take_default_turn(self, task: Task) -> None:
        """Run a task for its share. If it finds the first point, the search goes on from there."""
        if self.ledger.open and not task.is_finished:
            self.give_turn(task, task.share())
        if self._search is not None and self._search.turns == 1 and self._search.was_overtaken:
            self.run_search()

    # Bounds and exact methods

    def _component(self, kind: type[Component]) -> Component:
        if kind not in self.components:
            self.components[kind] = kind(self.workspace)
        return self.components[kind]

    def _components(self, role: Role, least: Promise = Promise.GOOD) -> list[Task]:
        kinds = self.methods.promising(role, self.workspace.program, least)
        return [self._component(kind) for kind in kinds]

    def _run_role(self, role: Role, least: Promise = Promise.GOOD) -> None:
        """Give a turn to each component that is promising when the ones before it have run."""
        for kind in self.methods.of(role):
            is_wanted = self.ledger.open and (kind.keeps_columns or not self.workspace.fixes)
            if is_wanted and is_promising(kind, self.workspace.program, least):
                self._take_default_turn(self._component(kind))

    def _take_shortcuts(self) -> None:
        """Try the exact methods for tiny and narrow programs, again whenever one has shrunk it."""
        tried = None
        while self.workspace.program is not tried:
            tried = self.workspace.program
            self._run_role(Role.SHORTCUT)
        program = self.workspace.program
        if self.ledger.open and not program.size:  # no method is needed to judge the only point
            x = np.zeros(0, dtype=bool)
            self.ledger.conclude(program, x if program.fits(x) else None)

    def _find_first_point(self) -> None:
        for kind in self.methods.of(Role.SHORTCUT):
            program = self.workspace.program
            is_last_resort = kind.can_run(program) and kind.promise(program) is Promise.FAIR
            if is_last_resort:
                self._take_default_turn(self._component(kind))
        self._run_role(Role.FEASIBILITY)

    def _run_strong_bounds(self) -> None:
        if not self.workspace.proves:  # or else they take part in the rounds
            self._run_role(Role.STRONG_BOUND)

    def _run_late_bounds(self) -> None:
        """Give a late turn to each cheap bound that may still narrow a wide gap."""
        if self.workspace.proves:
            return
        for task in self._components(Role.BOUND, Promise.POOR):
            if self.ledger.open and self.ledger.gap >= SMALL_GAP and (work := task.late_share()):
                self.give_turn(task, work)

    def _fix(self) -> None:
        """Fix variables, and try the shortcuts on what is left, for as long as that shrinks it."""
        while self.ledger.open:
            before = self.workspace.program
            self._run_role(Role.FIXING)
            if self.workspace.program is before:
                return
            self._take_shortcuts()

    # Trees

    def _try_quick_nodes(self) -> None:
        """Give a few thousand nodes to each tree that has such quick ones, for an easy program."""
        program = self.workspace.program
        engines = [each for each in self.methods.promising(Role.TREE, program) if each.is_deepened]
        if engines and self.ledger.open:
            prover = Prover(program, self.ledger, Methods(engines), 1, math.inf)
            prover.run(PlanTuning.quick_nodes)

    def _has_decisive_tree(self) -> bool:
        if not self.ledger.open or self.workspace.fixes:
            return False
        return bool(self.methods.promising(Role.TREE, self.workspace.program, Promise.DECISIVE))

    def _run_trees(self, bonus: float = 0.0) -> None:
        if self.ledger.open and (work := self._tree_share()):
            self.give_turn(self.trees, self.workspace.bound_share * (work + bonus))

    def _hold_trial(self) -> None:
        self.workspace.checkpoints = hold_trial(
            self.trees, promise_of_others(self.workspace.program)
        )

    def _tree_share(self) -> float:
        """Return no work for a large program whose root another bound matches."""
        program = self.workspace.program
        is_tight = self.ledger.options.bound == "tight"
        if has_deepened_tree(program, self.methods):
            return shares.deepened_work(program, tight=is_tight)
        if program.size > MAX_BRANCHED and not is_tight and not is_assignment(program):
            has_lp = relaxations_of(program).lp is not None
            if has_lp and self.ledger.gap < PlanTuning.good_gap:
                return 0.0
            if self.methods.promising(Role.STRONG_BOUND, program):
                return 0.0
        return shares.proof_work(program, tight=is_tight)

    # Searches

    @property
    def search(self) -> Search:
        """The search, which stays with the program that it has first run on."""
        if self._search is None:
            self._search = Search(self.workspace, self.search_share)
        return self._search

    def run_search(self) -> None:
        if self.ledger.open:
            self.give_turn(self.search, self.search.share())

    def improvers(self) -> list[Task]:
        """Return the bounds and the search, which may take part in the rounds."""
        return [*self._components(Role.BOUND), self.search]


class _MixedPlan(_Plan):
    """The plan for a model with continuous columns, whose methods each take the whole of it."""

    def take_default_turns(self) -> None:
        """Run the decisive methods, the promising ones, and while there is no answer all others."""
        self._run_role(Role.MIXED, Promise.DECISIVE)
        if self._expects_other_solver():
            self._prepare_hand_over()
        else:
            self._run_role(Role.MIXED)
            self._find_first_point()
            self._let_searches_compete()
            for component in list(self.components.values()):
                if component.waits_for_answer:
                    self._take_default_turn(component)
        if self.workspace.fixes:
            self._run_role(Role.MIXED_FIXING)

    def run_cheap_bounds(self) -> None:
        """Run the first promising bound alone, since its points would narrow later ones."""
        for component in self._components(Role.MIXED):
            if isinstance(component, MixedComponent) and component.is_bound:
                self._take_default_turn(component)
                return

    def _expects_other_solver(self) -> bool:
        """Return whether another solver is at hand for a proof, and may well be the better one."""
        workspace = self.workspace
        has_highs = workspace.proves and self.methods.allows(HIGHS_MIP)
        is_likely = mixed_promise_of_others(workspace.program) >= Promise.GOOD
        return (has_highs or workspace.hands_over) and is_likely

    def _prepare_hand_over(self) -> None:
        """Run only the bounds and the quick searches, and then the trial of our trees."""
        for kind in self.methods.of(Role.MIXED):
            is_quick = not (kind.is_exact or kind.is_patient)
            if is_quick and is_promising(kind, self.workspace.program):
                self._take_default_turn(self._component(kind))
        self._find_first_point()
        for component in self._components(Role.MIXED):
            assert isinstance(component, MixedComponent)
            if self.ledger.open:
                component.hold_trial()

    def _find_first_point(self) -> None:
        for kind in self.methods.promising(Role.MIXED, self.workspace.program, Promise.POOR):
            if self.ledger.point is None and not self._component(kind).turns:
                self._take_default_turn(self._component(kind))

    def _let_searches_compete(self) -> None:
        """While the gap is wide, try each search that has not run, and go on with those that pay.

        A patient search that is promising also goes on after a few turns without a gain.
        """
        ledger = self.ledger
        program = self.workspace.program
        kinds = self.methods.promising(Role.MIXED, program, Promise.POOR)
        searches = [self._component(kind) for kind in kinds if kind.family == "search"]
        shares_given = {each: CompetitionTuning.trials for each in searches if not each.turns}
        chances = dict.fromkeys(shares_given, 1)
        for each in searches:
            if each.turns and each.is_patient:
                shares_given[each] = 1.0
                chances[each] = PlanTuning.idle_turns
        payoffs = {each: 0.0 if each.turns else math.inf for each in chances}
        usual = ledger.options.effort * long_allowance(program)
        left = PlanTuning.max_mixed * usual - ledger.accounts.search_work
        while ledger.open and ledger.gap >= SMALL_GAP and ledger.point is not None and left > 0:
            if not (ready := [each for each in chances if chances[each]]):
                return
            search = max(ready, key=lambda each: (payoffs[each], -each.turns))
            value = ledger.value
            before = ledger.accounts.search_work
            work = min(shares_given[search] * search.share(), left)
            self.give_turn(search, work)
            spent = max(work, ledger.accounts.search_work - before)
            left -= spent
            payoffs[search] = (ledger.value - value) / spent
            chances[search] -= ledger.value == value
            shares_given[search] *= PlanTuning.growth

    def meet_gap(self) -> None:
        share_the_time(self.workspace, self.candidates, self.give_turn)

    def give_turn(self, task: Task, work: float) -> None:
        assert isinstance(task, Component)
        self.ledger.accounts.add_work(task.name, task.run(work))
        task.turns += 1

    def own_trees(self) -> list[Task]:
        return [task for task in self.candidates() if task.is_exact and task.can_pause]

    def close(self) -> None:
        for component in self.components.values():
            component.close()

    def candidates(self) -> list[Task]:
        """Return all that can run, and of the exact ones the best at proving first."""
        program = self.workspace.program
        kinds = self.methods.promising(Role.MIXED, program, Promise.POOR)
        kinds.sort(key=lambda kind: -kind.promise_for_proofs(program))
        if self.workspace.has_outrun_solver and not is_rematch_due(self.workspace):
            kinds.sort(key=lambda kind: not kind.can_pause)
        return [
            self._component(kind) for kind in kinds if kind.is_exact or is_promising(kind, program)
        ]


def improve(workspace: Workspace, catch_up: Callable[[], None]) -> None:
    """Share the time among the bounds and the searches, which `catch_up` before each turn."""
    plan = _Plan(workspace)

    def give_turn(task: Task, work: float) -> None:
        catch_up()
        plan.give_turn(task, work)

    share_the_time(workspace, plan.improvers, give_turn)
