import pytest

from gridrisk.workflow import cli
from tests.studies.remedies.cases import Bench


@pytest.fixture(autouse=True)
def _no_report(monkeypatch):
    monkeypatch.setattr(cli, "_write_report", lambda _: None)


@pytest.fixture
def town(tmp_path):
    return Bench(tmp_path)
