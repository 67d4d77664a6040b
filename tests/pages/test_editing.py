"""Edits on the page, and that `bss revise` gives what the page shows."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from bss_cli.revisions.plan import plan_revision
from bss_cli.revisions.request import RevisionRequest
from tests.browser import Page, needs_chromium
from tests.conftest import ROOT
from tests.episode import replace_in, turns_of

pytestmark = needs_chromium

RANDOM_EDITS = """(seed) => {
    const random = () => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32;
    const pick = (items) => items[Math.floor(random() * items.length)];
    const data = JSON.parse(document.querySelector("#episode-data").textContent);
    const edits = new Edits(data, { read() {}, write() {}, watch() {} });
    for (let step = 0; step < 14; step++) {
        const [turn, person] = [pick(edits.turns), pick(edits.people)];
        const time = turn.start + random() * (turn.end - turn.start);
        const first = Math.floor(random() * turn.words.length);
        const words = turn.words.slice(first, first + pick([1, 2]));
        const text = pick(["", "yes", "yes yes", "a b c"]);
        const other = pick(edits.people.filter((k) => k !== person));
        pick([
            () => edits.rename(person, `name ${step}`),
            () => other !== undefined && random() < 0.4 && edits.merge(person, other),
            () => edits.give(turn, pick([...edits.people, edits.names.length])),
            () => edits.give(turn, person),
            () => edits.split(turn, time),
            () => words.length && edits.correct([{ turn, words, text }]),
            () => edits.delete(turn),
            () => random() < 0.3 && edits.cut(time, time + 2 * random()),
            () => edits.undo(),
        ])();
    }
    const { people, names, cuts, operations } = edits;
    const kept = (words) => words.filter((word) => !edits.isCut(middle(word)));
    const turns = edits.turns.map((turn) => ({ ...turn, words: kept(turn.words) }));
    return { people, names, turns, cuts, file: { bss_edits: 1, result: data.id, operations } };
}"""


@pytest.fixture
def open_page(bss, browser, episode):
    bss("revise", "talk", "--html", "-o", "page")
    context, pages = browser.new_context(has_touch=True), []

    def opened():
        pages.append(Page(context, Path("page")))
        return pages[-1]

    yield opened
    context.close()
    assert [page.complaints for page in pages] == [[]] * len(pages)


def revised(bss, page, press="click"):
    """Save the edits, run the command that the page shows, and give the new folder."""
    with page.expect_download() as download:
        getattr(page.get_by_text("Save turns"), press)()
    download.value.save_as(download.value.suggested_filename)
    return bss.json(*shlex.split(page.locator("#command").inner_text())[1:])[0]["folder"]


def test_random_edits_give_the_same_people_turns_and_words_as_revise(bss, open_page):
    page, before = open_page(), bss.sources("page")
    page.add_script_tag(path=ROOT / "bss_cli/exports/pages/templates/episode/edits.js")
    for seed in range(60):
        shown = page.evaluate(RANDOM_EDITS, seed)
        Path("edits.json").write_text(json.dumps(shown["file"]))
        plan = plan_revision(Path("page"), Path("new"), RevisionRequest(turns=Path("edits.json")))
        assert plan.new.labels == [shown["names"][k] for k in shown["people"]]
        assert not plan.needs_words
        times = np.arange(0, 35, 0.001)
        is_kept = np.ones(len(times), bool)
        for cut in shown["cuts"]:
            is_kept[round(1000 * cut["start"]) : round(1000 * cut["end"])] = False
        clock = np.r_[0, np.cumsum(is_kept)[:-1]] / 1000

        def placed(one, times=times, clock=clock):
            return pytest.approx(
                tuple(np.interp([one["start"], one["end"]], times, clock)), abs=0.002
            )

        found = {turn.id: turn for turn in plan.new.turns}
        for turn in shown["turns"]:
            if not (own := found.pop(turn["id"], None)):
                assert np.diff(placed(turn).expected) < 0.052 and not turn["words"], seed
                continue
            assert (shown["people"][own.source], own[1:3]) == (turn["person"], placed(turn))
            words = [(x.word, (x.start, x.end)) for x in plan.transcript.words[own.id]]
            assert words == [(x["word"], placed(x)) for x in turn["words"]], seed
        assert not found

        # The sound changes its track, but is otherwise the same outside what was removed.
        if seed < 8:
            bss("revise", "page", "--turns", "edits.json", "-o", "new", "--overwrite")
            new = bss.sources("new").sum(axis=1) + bss.read("new/rest.wav")
            old = before.sum(axis=1) + bss.read("page/rest.wav")
            old, is_same = old[np.repeat(is_kept, 16)[: len(old)]], np.ones(len(times), bool)
            for one in bss.report("new").get("removed", ()):
                is_same[max(round(1000 * one["start"]) - 20, 0) : round(1000 * one["end"]) + 20] = (
                    False
                )
            is_same = np.repeat(is_same[is_kept], 16)[: len(old)]
            np.testing.assert_allclose(new[is_same], old[is_same], atol=1e-6)


def test_words_are_corrected_and_replaced_a_turn_deleted_and_a_passage_cut(bss, open_page):
    page, old = open_page(), turns_of("page")
    (first, *_), (second, *_), *_ = old[1][3]
    page.get_by_text(first, exact=True).dblclick()
    page.keyboard.type("Maier, yes")
    page.get_by_text(second, exact=True).click()  # which also ends the first correction
    page.get_by_text("Correct word").click()
    page.keyboard.type("maier.\n")
    page.locator("#search").fill("maier")
    page.locator("#replacement").fill("meyer")
    page.get_by_text("Replace 2").click()
    expect(page.locator("#transcript p").first).to_contain_text("Meyer, yes meyer.")
    once = revised(bss, page)
    assert [word for word, *_ in turns_of(once)[1][3][:3]] == ["Meyer,", "yes", "meyer."]

    page.locator(".row").nth(1).locator("i").first.click()
    page.get_by_label("Delete this turn").click()
    page.press(" ")
    page.locator(".row").nth(0).locator("i").nth(1).click()
    page.press(" ", "p", "n", "x", "n", "x")  # from this turn to the next
    assert page.locator(".cuts div").count() == 1 and page.locator(".word.cut").count() > 5
    twice = revised(bss, page)
    assert twice != once and list(turns_of(twice)) == [1, 4, 5, 6, 7, 8]
    assert turns_of(twice)[1] == turns_of(once)[1]
    assert turns_of(twice)[4][1] == pytest.approx(old[3][1], abs=0.002)


def test_selected_words_are_cut(bss, open_page):
    page, words = open_page(), turns_of("page")[1][3]
    page.get_by_text(words[2][0], exact=True).evaluate(
        "(own) => getSelection().setBaseAndExtent(own.firstChild, 1, "
        "own.nextElementSibling.nextElementSibling.firstChild, 2)"
    )
    page.get_by_text("Cut these words").click()
    left = turns_of(revised(bss, page))[1][3]
    assert [word for word, *_ in left] == [word for word, *_ in words[:2] + words[5:]]


def test_the_page_s_edits_and_those_in_the_folder_add_up_or_are_both_named(bss, open_page):
    page, words = open_page(), [word for word, *_ in turns_of("page")[1][3]]
    page.get_by_text(words[0], exact=True).dblclick()
    page.keyboard.type("One\n")
    replace_in("page/transcript.txt", words[2], "three")
    assert [word for word, *_ in turns_of(revised(bss, page))[1][3][:3]] == [
        "One",
        words[1],
        "three",
    ]
    replace_in("page/transcript.txt", words[0], "Won")
    error = bss(*shlex.split(page.locator("#command").inner_text())[1:], status=1).stderr
    assert "transcript.txt and private-take-edits" in error


def test_one_name_is_typed_after_another_and_a_tap_saves_the_last(bss, open_page):
    page = open_page()
    for old, new in ("Anna", "Sue"), ("Ben", "Paul"):
        page.get_by_label(f"Name of {old}").click()
        page.press("Control+a")
        page.keyboard.type(new)
    # A button that is tapped does not take the focus in every browser.
    page.get_by_text("Save turns").evaluate(
        "(own) => (own.onmousedown = (x) => x.preventDefault())"
    )
    folder = revised(bss, page, "tap")
    assert [source["label"] for source in bss.report(folder)["sources"]] == ["Sue", "Paul"]


@pytest.mark.parametrize(("answer", "names"), [("dismiss", ["Anna", "Ben"]), ("accept", ["Anna"])])
def test_typing_another_s_name_asks_before_it_merges(open_page, answer, names):
    page, asked = open_page(), []
    page.on("dialog", lambda dialog: (asked.append(dialog.message), getattr(dialog, answer)()))
    page.get_by_label("Name of Ben").fill("anna")
    page.press("Enter")
    assert (page.names, len(asked)) == (names, 1)


def test_a_key_on_a_closed_menu_chooses_nothing(open_page):
    page = open_page()
    for key in "ArrowDown", "b":
        page.get_by_label("Merge Anna into").focus()
        page.press(key, "Escape")
        assert page.names == ["Anna", "Ben"]


def test_two_tabs_share_their_edits(open_page):
    first, second = open_page(), open_page()
    for page, old, new in (first, "Anna", "Sue"), (second, "Ben", "Paul"):
        page.get_by_label(f"Name of {old}").fill(new)
        page.press("Enter")
        for other in first, second:
            expect(other.get_by_label(f"Name of {new}")).to_have_value(new)
    assert open_page().names == ["Sue", "Paul"]
