"""From a Pyomo model to the terms that presolve takes, and back to its values."""
