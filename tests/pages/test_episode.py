"""The page on which a conversation is checked and corrected, in a real browser."""

import contextlib
import io
import json
import re
import shlex
import shutil
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect

from tests.browser import VOICES, Page, needs_chromium
from tests.conftest import Workspace
from tests.synthetic import images, mixed
from tests.talk import RATE, in_turn, seat, talk
from tests.transcriber import Counting

pytestmark = needs_chromium

NAMES = ["<b>Anna</b>", "Ben", "Zoë"]
PLAN = in_turn(*[(who, seat(120 * who)) for who in (0, 1, 2, 0, 1, 2)])
SOURCES = ["source1.wav", "source2.wav", "source3.wav"]


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder, bss = tmp_path_factory.mktemp("episode"), Workspace()
    audio = mixed(talk(PLAN, np.array([seat(120 * who, distance=1) for who in range(3)])), 40)
    audio[15 * RATE : 17 * RATE, 2] = 0
    with contextlib.chdir(folder), pytest.MonkeyPatch.context() as patch:
        Counting().install(patch)
        options = "--names", ",".join(NAMES), "--html", "--transcribe"
        bss("separate", bss.write("mix.wav", audio, RATE), "-c", "adaptive", *options)
    return folder / "separated/mix"


@pytest.fixture
def open_page(bss, browser, result):
    shutil.copytree(result, "it's #1")
    pages = []

    def opened(**options):
        pages.append(Page(browser, Path("it's #1"), **options))
        return pages[-1]

    yield opened
    for page in pages:
        page.close()
        assert page.complaints == []


def test_a_word_plays_from_there_and_the_text_follows_and_is_searched(open_page):
    page = open_page()
    assert page.names == page.labels
    assert page.locator(".row i").count() == len(page.report["turns"])
    segment = json.loads((page.folder / "transcript.json").read_text())["segments"][3]
    first, second, third = segment["words"][2:5]
    page.get_by_text(first["word"], exact=True).click()
    assert page.time == pytest.approx(first["start"], abs=0.5)
    page.wait_for_function(f"document.querySelector('.word.now')?.textContent == '{third['word']}'")
    page.press(" ", "/")
    page.keyboard.type(f"{first['word'].upper()} {second['word']}")  # with a space, and no playing
    assert (page.locator(".hit").count(), page.heard) == (2, [])
    page.press("Enter")
    assert page.time == pytest.approx(first["start"], abs=0.5)
    assert page.locator(".who b").nth(3).inner_text() == segment["name"]


def test_the_keys_work_after_a_click_on_a_button(open_page):
    page = open_page()
    page.get_by_label("Zoom in").click()
    width = page.locator(".reel").bounding_box()["width"]
    page.press("ArrowRight", "ArrowRight", ",")
    assert (page.time, page.heard) == (9, [])
    page.press(" ")
    assert (page.heard, page.locator(".reel").bounding_box()["width"]) == (SOURCES, width)
    page.press("o")
    assert page.heard == ["original.flac"]
    assert page.evaluate(f"{VOICES}.at(-1).currentTime") == pytest.approx(9, abs=2)
    for key, heard in ("o", SOURCES), ("j", SOURCES[:1]), ("j", SOURCES[1:2]), (" ", []):
        page.press(key)
        assert page.heard == heard


def test_zooming_keeps_what_is_in_view(open_page):
    page = open_page()
    page.press("+")
    middle = "(({scrollLeft: x, clientWidth: w, scrollWidth: s}) => (x + w / 2) / s)"
    page.evaluate("document.querySelector('.window').scrollLeft = 9999")
    before = page.evaluate(f"{middle}(document.querySelector('.window'))")
    page.press("+")
    assert page.evaluate(f"{middle}(document.querySelector('.window'))") == pytest.approx(
        before, 0.01
    )


def test_samples_marks_and_times_in_warnings_play(open_page):
    page = open_page()
    page.get_by_label("Sample of Ben").click()
    assert page.heard == [page.file_of("Ben")]
    assert any(who == 1 and start < page.time + 0.5 < end for who, start, end, _ in PLAN)
    for place in page.get_by_label(re.compile("3 has no sound")), page.locator(".warnings a").first:
        page.press("ArrowLeft")
        place.click()
        assert (page.heard, page.time) == (SOURCES, pytest.approx(15.5, abs=0.7))


def test_a_mark_plays_the_track_that_it_is_about(bss, open_page):
    shutil.copy("it's #1/source1.wav", "it's #1/rest.wav")
    report = bss.report("it's #1")
    report["files"]["rest.wav"] = 1
    report["warnings"] = [
        {"code": "unsure-speech", "message": "a noise at 0:05", "times": [5]},
        {"code": "unsure-join", "message": "two people at 0:20", "times": [20], "sources": [2]},
    ]
    Path("it's #1/report.json").write_text(json.dumps(report))
    Path("it's #1").rename("old")
    bss("revise", "old", "--html", "-o", "it's #1")
    page = open_page()
    page.get_by_label(re.compile("a noise")).click()
    assert page.heard == ["rest.wav"]
    page.get_by_role("link", name="0:20").click()
    assert page.heard == ["source2.wav"]
    expect(page.locator(".solo").nth(1)).to_have_attribute("aria-pressed", "true")
    page.get_by_text("Hear all").click()
    assert page.heard == SOURCES


def test_edits_outlast_a_reload_and_the_command_beside_them_works(bss, open_page, monkeypatch):
    page = open_page()
    page.get_by_label("Name of Ben").fill('=Benno "B"')
    page.press("Enter")
    expect(page.locator("#saving")).to_be_visible()
    page.get_by_label("Merge Zoë into").select_option(label=NAMES[0])
    assert len(page.names) == 2
    page.get_by_text("Undo", exact=True).click()
    page.locator(".row").nth(page.labels.index("Zoë")).locator("i").last.click()
    page.press(" ")
    page.get_by_label("Give this turn to").select_option(label="a new person")
    names, time = page.names, page.time
    assert names == [label.replace("Ben", '=Benno "B"') for label in page.labels] + ["Source 4"]
    page.reload()
    page.wait("voices.every((voice) => voice.currentTime)")
    assert (page.names, page.time) == (names, pytest.approx(time, abs=0.2))

    with page.expect_download() as download:
        page.get_by_text("Save turns").click()
    download.value.save_as(download.value.suggested_filename)
    Counting().install(monkeypatch)
    (report,) = bss.json(*shlex.split(page.locator("#command").inner_text())[1:])
    assert [source.get("label") for source in report["sources"]] == [*names[:3], None]
    assert report["turns"][-1]["speaker"] == "source4"


def test_a_missing_or_truncated_track_is_named_and_the_others_play(open_page):
    Path("it's #1/source1.wav").unlink()
    cut = Path("it's #1/source2.wav")
    cut.write_bytes(cut.read_bytes()[: 4 * 3 * RATE])
    page = open_page()
    page.press(" ")
    expect(page.locator("#missing")).to_contain_text("source1.wav is missing")
    expect(page.locator("#missing")).to_contain_text("source2.wav ends at about 0:02")
    expect(page.locator("#now")).to_have_text("0:04", timeout=10_000)
    page.get_by_text("Pause", exact=True).click()
    assert page.heard == []


def test_a_hidden_excerpt_stops(open_page):
    page = open_page()
    page.locator("#excerpt summary").click()
    page.locator(".picture").first.click()
    assert not page.evaluate("current.paused")
    page.locator("#excerpt summary").click()
    page.wait_for_function("current.paused")
    page.press(" ")
    assert page.heard == SOURCES


def test_a_phone_gets_large_buttons_and_its_dark_theme(open_page):
    page = open_page(viewport={"width": 380, "height": 800}, color_scheme="dark")
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    for control in page.locator("#episode :is(button:not(.mark), select):visible").all():
        assert min(control.bounding_box()[side] for side in ("width", "height")) >= 44
    colour = page.evaluate("getComputedStyle(document.body).backgroundColor")
    assert max(map(int, re.findall(r"\d+", colour))) < 64


def test_samples_turns_and_warnings_are_heard_whatever_was_on(open_page):
    page = open_page()
    ben, zoe = (page.labels.index(name) for name in ("Ben", "Zoë"))
    for switch in "Original", "Solo Zoë":
        for target, heard in [
            (page.get_by_label("Sample of Ben"), [SOURCES[ben]]),
            (page.locator(".row").nth(ben).locator("i").first, SOURCES),
            (page.locator(".warnings a").first, SOURCES),
        ]:
            if page.heard:
                page.press(" ")
            control = page.get_by_role("button", name=switch)
            if control.get_attribute("aria-pressed") == "false":
                control.click()
            target.click()
            assert page.heard == heard
    page.get_by_label("Solo Zoë").click()
    page.locator(".row").nth(zoe).locator("i").first.click()
    assert page.heard == [SOURCES[zoe]]


def test_tracks_that_start_apart_are_brought_into_step(open_page):
    page = open_page()
    page.press(" ")
    page.wait("voices.every((voice) => voice.currentTime > 0.3)")
    page.evaluate(f"{VOICES}[1].currentTime += 0.15")
    page.wait("!voices[1].seeking && voices[1].currentTime - voices[0].currentTime > 0.03")
    page.wait("Math.abs(voices[1].currentTime - voices[0].currentTime) < 0.015")


def test_the_page_plays_behind_a_server_without_range_requests(open_page):
    handler = partial(SimpleHTTPRequestHandler, directory="it's #1")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        page = open_page(url=f"http://127.0.0.1:{server.server_port}/report.html")
        page.press("ArrowRight", "ArrowRight", " ")
        expect(page.locator("#now")).to_have_text("0:11", timeout=10_000)
        assert (page.heard, page.locator("#missing").is_visible()) == (SOURCES, False)
        server.shutdown()


def test_a_lane_without_turns_plays_from_the_click(bss, browser):
    bss.write("long.wav", mixed(images(seconds=130)))
    bss("separate", "long.wav", "-c", "gl1", "--html")
    page = Page(browser, Path("separated/long"))
    box = page.locator(".row").first.bounding_box()
    page.mouse.click(box["x"] + 0.6 * box["width"], box["y"] + box["height"] / 2)
    assert (page.time, page.complaints) == (pytest.approx(78, abs=1.5), [])
    page.close()


def test_a_match_is_in_view_on_a_laptop(open_page):
    page = open_page(viewport={"width": 1280, "height": 800})
    word = page.locator(".word").last
    page.press("/")
    page.keyboard.type(word.inner_text())
    assert is_on_top(word) and is_on_top(page.locator("#search"))


def is_on_top(locator):
    """Whether it is on the screen, and under nothing else."""
    return locator.evaluate(
        """(own) => {
            const { x, y, width, height } = own.getBoundingClientRect();
            return own.contains(document.elementFromPoint(x + width / 2, y + height / 2));
        }"""
    )


def test_an_hour_on_a_phone_shows_who_speaks_most_and_keeps_the_edits_in_reach(open_page):
    path = Path("it's #1/report.html")
    head, data, tail = re.split(r'(?<=id="episode-data">)(.*?)(?=</script>)', path.read_text())
    data = json.loads(data) | {"seconds": 3600, "marks": []}
    turns = [(0, t, t + 8) for t in range(0, 3600, 10)] + [
        (1, t + 8, t + 8.5) for t in range(0, 3600, 20)
    ]
    data["turns"] = [
        {"id": k, "track": who, "start": start, "end": end, "words": []}
        for k, (who, start, end) in enumerate(turns)
    ]
    path.write_text(head + json.dumps(data).replace("<", "\\u003c") + tail)
    page = open_page(viewport={"width": 380, "height": 700}, has_touch=True)
    inks = [
        1 - imread(io.BytesIO(page.locator(".row").nth(k).screenshot()))[..., :3].mean()
        for k in (0, 1)
    ]
    assert inks[0] > 2 * inks[1]

    # A turn is less than a pixel wide, so a second tap cannot aim at a moment in it.
    bar = page.locator(".row i").nth(1)
    for _ in range(2):
        bar.dispatch_event("click", {"clientX": bar.bounding_box()["x"] + 1.9})
        assert page.time == pytest.approx(10, abs=0.5)
    page.locator(".row").first.scroll_into_view_if_needed()
    assert is_on_top(page.get_by_label("Give this turn to"))
