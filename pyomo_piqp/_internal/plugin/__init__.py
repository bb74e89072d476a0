"""The only code that knows Pyomo."""
