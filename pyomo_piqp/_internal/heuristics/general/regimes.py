"""The ways in which one run of the general search may cool. No single one suits all programs."""

from __future__ import annotations

from typing import NamedTuple


class Regime(NamedTuple):
    """The settings of one run. `control.py` has the formulas that use them."""

    first_flux: float = 0.12  # uphill moves per sweep, for each decision of the rarer value
    last_flux: float = 0.012
    first_width: float = 0.28  # sigma, in lengths of a typical column
    last_width: float = 0.05
    lenient: float = 0.2  # of the run, in which the quantities need only hold on average
    dual_pace: float = 0.15  # the speed of the dual values, relative to that of the weights
    barrier_share: float = 0.0  # of a penalty's curvature, that counts when the flux is measured
    max_weight: float = 40.0  # of a quantity, in units of T / sigma
    starts_stiff: bool = False  # whether no gain can outweigh a quantity at first
    max_temperature: float = 1.0  # in typical gains
    core_share: float = 0.65  # of the moves, at most, that begin in the core
    max_links: int = 6  # after the first
    hope: float = 1.0  # in temperatures: how much further links may gain beyond the dual values
    ambition: float = 0.0  # how fast all penalties fall while the value is not above the best
    reach: float = 0.6  # how heavy the tail is, of the sizes of setups that a move takes on


# Soft penalties around slow dual values suit long rows, where the LP is a good guide.
DUAL = Regime()
# Where pairs attract, the items crowd into one row unless its penalty is stiff.
STIFF = Regime(
    first_flux=1.4,
    last_flux=0.04,
    first_width=0.13,
    last_width=0.06,
    lenient=0.02,
    barrier_share=0.3,
    max_weight=200.0,
    starts_stiff=True,
    max_temperature=3.0,
    core_share=0.5,
    max_links=10,
    hope=3.0,
    reach=0.1,
)
# Under a row that holds an earlier objective, the first feasible point freezes the walk. So this
# regime holds the value above the best one instead, and cools until the rows hold as well.
AMBITIOUS = Regime(
    first_flux=0.15,
    last_flux=0.008,
    first_width=0.35,
    last_width=0.1,
    lenient=0.4,
    dual_pace=1.2,
    barrier_share=0.1,
    ambition=1.0,
)
# Orderings and assignments have high barriers, which only long chains cross.
HOT = Regime(
    first_flux=1.5,
    last_flux=0.04,
    first_width=0.25,
    last_width=0.1,
    barrier_share=0.1,
    max_temperature=10.0,
    core_share=0.4,
    max_links=12,
    hope=8.0,
)
# Rows of thousands can give way to single flips, and those are the quickest moves.
SMOOTH = Regime(first_flux=0.3, last_flux=0.02, first_width=1.0, last_width=0.3, max_links=1)
REGIMES = (DUAL, STIFF, AMBITIOUS, HOT, SMOOTH)  # in the order in which they are first tried


def cooled(regime: Regime, share: float) -> Regime:
    """Return the rest of a regime after a share of its run, so that it stays near its start."""
    return regime._replace(
        first_flux=regime.first_flux * (regime.last_flux / regime.first_flux) ** share,
        first_width=regime.first_width * (regime.last_width / regime.first_width) ** share,
        lenient=0.0,
    )
