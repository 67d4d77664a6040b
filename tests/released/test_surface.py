from ast import literal_eval
from pathlib import Path

from tests.released.surface import surface


def test_all_that_was_released_still_holds(bss):
    lists = sorted(Path(__file__).parent.glob("*.txt"))
    released = {fact for path in lists for fact in path.read_text("utf-8").splitlines()}
    assert len(released) > 500
    facts = surface(bss)
    assert sorted(fact for fact in released - facts if not asks_less(fact, facts)) == []


def asks_less(released, facts):
    """A command may come to need only some of the arguments that it needed."""
    command, requires, needed = released.partition(" requires ")
    now = [
        fact.partition(requires or "\n")[2] for fact in facts if fact.startswith(command + requires)
    ]
    return bool(requires and now) and set(literal_eval(now[0])) <= set(literal_eval(needed))
