import pytest

from simacc._apply.core.fields import FieldBuffer


@pytest.fixture
def short_runs_are_fine(monkeypatch):
    """Silence the statistical checks, so that any warning left is about the layout of the data."""
    close = FieldBuffer.close
    monkeypatch.setattr(FieldBuffer, "close", lambda self, warnings: close(self, []))
