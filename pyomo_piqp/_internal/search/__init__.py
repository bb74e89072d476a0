"""The heuristics, one file each, and the parts that they share."""
