"""Proven bounds. Methods only propose multipliers; `evaluate` alone turns them into numbers."""
