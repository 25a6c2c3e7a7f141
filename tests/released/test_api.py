from pathlib import Path

from tests.released.surface import facts

RELEASED = set(Path(__file__).with_name("api.txt").read_text().splitlines())


def test_everything_released_is_still_offered():
    assert RELEASED - set(facts()) == set()


def test_nothing_becomes_public_by_accident():
    assert set(facts()) - RELEASED == set(), "add these to api.txt, or make them private"
