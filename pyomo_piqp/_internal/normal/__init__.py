"""The normal form on which every stage works, and what can be seen or settled in it."""
