from pathlib import Path

from tests.released.surface import surface


def test_all_that_was_released_still_holds(bss):
    lists = sorted(Path(__file__).parent.glob("*.txt"))
    released = {fact for path in lists for fact in path.read_text("utf-8").splitlines()}
    assert len(released) > 500
    assert sorted(released - surface(bss)) == []
