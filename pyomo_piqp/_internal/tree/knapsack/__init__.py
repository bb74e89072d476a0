"""The tree for a linear objective under a few long rows, with its dense simplex method."""
