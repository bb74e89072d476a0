"""What the steps inside the kernels cost, in the units of `costs`. Kernels count their own work.

Import these by name: a compiled kernel only notices a change to the names that it uses.
"""

from __future__ import annotations

from typing import NamedTuple


class Cost(NamedTuple):
    fixed: float
    each: float


# All walks
FLIP = Cost(12.0, 0.6)  # each pair of the variable
SHIFT = Cost(4.0, 2.5)  # each of its rows
TRIAL_PENALTY = Cost(10.0, 2.0)  # each row that is looked at
NEW_WEIGHT = 1.5  # of one row
NEW_TEMPERATURE = 60.0

# The moves
FLIP_TRY = 1.6
CHAIN_LOOK = 3.0  # at one entry of a violated row
CHAIN_PROFIT = Cost(10.0, 1.5)  # each earlier flip of the chain
CLUSTER_GROWTH = Cost(40.0, 1.2)  # each candidate, and each pair of the new member
CONFLICT_SCAN = Cost(50.0, 1.0)  # each item
EVICTION_TRY = 12.0
REPICK = Cost(10.0, 3.0)  # each member of the group
EXCHANGE_TRY = 8.0
LABEL_PENALTIES = 10.0
TRIAL = 40.0
STEP = Cost(15.0, 3.0)  # each digit
TURN = Cost(8.0, 2.5)  # each gate that follows
PARTNER_TRY = Cost(4.0, 1.0)  # each variable that the trial has touched
STEP_LOOK = 8.0  # at one entry of a violated row
EARNING = Cost(10.0, 5.0)  # each pair that is looked up

# The tree
PROPAGATION = Cost(100.0, 3.0)  # each entry of the rows
GATHERING = Cost(10.0, 2.5)  # each pair of one variable
LEAF_POINT = Cost(12.0, 2.5)  # each row of the variable that flips
LISTING = 2e4  # of one point, which is then looked at in Python
PLANE = Cost(300.0, 40.0)  # each item
PLANE_PAIR = 2.5
DUAL_STEP = 30.0  # of one item
DUALISED_PAIR = Cost(5.0, 9.0)  # each sweep
FORM_CELL = Cost(2.0, 0.2)  # each side
FACTOR_CELL = Cost(4.0, 0.025)  # each variable
ELLIPSOID_CELL = Cost(16.0, 0.06)  # each variable; with the factor in the new order
ELLIPSOID_FLIP = Cost(15.0, 4.0)  # each variable that is then set
ELLIPSOID_LINE = Cost(15.0, 0.2)  # each entry
