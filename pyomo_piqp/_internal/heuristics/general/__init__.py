"""The general local search, which every program gets.

It anneals over chains of moves on the user's own decisions, and adapts a penalty for each row.

- `layout` puts a `DecisionModel` into flat arrays.
- `state` is a point that moves, and `trial` changes it tentatively.
- `chains` builds one move from `links`, each of which keeps the rules.
- `control` steers the temperature, the penalties and the core.
- `regimes` has the settings of a run, and `race` learns which of them suit a program.
- `search` is the heuristic.
"""
