from pathlib import Path

from tests.released.surface import surface


def test_all_that_the_last_release_documented_still_holds(bss):
    documented = set(Path(__file__).with_name("documented.txt").read_text("utf-8").splitlines())
    assert len(documented) > 500
    assert sorted(documented - surface(bss)) == []
