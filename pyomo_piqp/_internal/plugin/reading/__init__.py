"""From a Pyomo model to terms, then one rewriting after another, then a Problem."""
