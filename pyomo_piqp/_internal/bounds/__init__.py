"""Proven bounds. Methods only propose multipliers; the evaluators alone turn them into numbers."""
