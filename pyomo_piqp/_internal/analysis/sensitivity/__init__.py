"""For each 0-1 decision of a plan, the best plan with that decision reversed.

`study.py` is the outline. Short runs from the plan find most reversals, and a solve of its own is
kept for the rest. Each plan that is found for one decision is offered to all the others.
"""
