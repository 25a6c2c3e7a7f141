import logging

import pytest
from hypothesis import HealthCheck, settings

from ironwood_iot import Authority
from tests.rig import Rig

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_stray_errors(caplog, monkeypatch):
    """An error in the log fails the test, unless the test has cleared it as expected."""
    for name in ("IRONWOOD_PASSPHRASE", "IRONWOOD_STATE"):
        monkeypatch.delenv(name, raising=False)
    yield
    errors = [r for r in caplog.get_records("call") if r.levelno >= logging.ERROR]
    assert not errors, [(r.getMessage(), r.exc_info) for r in errors]


@pytest.fixture
def rig():
    return Rig()


@pytest.fixture
def home(tmp_path):
    """A network's directory, with the device 'kitchen' issued."""
    Authority.create(tmp_path / "home", passphrase=None).issue(["kitchen"])
    return tmp_path / "home"
