import pytest

from pyomo_piqp._internal.proof import enumeration, exact_arithmetic, treewidth


@pytest.fixture
def no_shortcuts(monkeypatch):
    """Turn the exact methods off, so that small problems exercise the search and the bounds."""
    monkeypatch.setattr(enumeration, "MOST_VARIABLES", 0)
    monkeypatch.setattr(enumeration, "LAST_RESORT", 0)
    monkeypatch.setattr(exact_arithmetic, "MOST_VARIABLES", -1)
    monkeypatch.setattr(treewidth, "plan", lambda *arguments: None)
