import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from tests import synthetic

MIX = synthetic.mixed(synthetic.images())
HOSTILE = "<img src=x onerror=alert(1)> #&.wav"


def test_a_page_holds_everything_and_needs_no_other_file(bss):
    bss.scene()
    bss.write(HOSTILE, MIX.clip(-0.25, 0.25))
    recipe = "-c", "doa-harmonic", "--set", *synthetic.array_for("doa")
    bss("separate", HOSTILE, *recipe, "--refs", "refs", "--html")
    page = Path("separated", Path(HOSTILE).stem, "report.html").read_text()
    assert "<img src=x" not in page
    assert "&lt;img src=x" in page
    assert page.index("clipping") < page.index("<audio")
    assert page.count("<audio") == 3
    for part in ("2: impulse response", "2: frequency response", "found at", "2: SIR", "harmonics"):
        assert part in page
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))


def test_eval_writes_a_page_for_another_tools_files(bss):
    bss.scene()
    bss("eval", bss.write("theirs/both.wav", MIX), "--refs", "refs", "--html")
    assert Path("theirs/eval.html").read_text().count("<audio") == 2


def test_a_batchs_index_has_failures_first_and_working_links(bss):
    bss.write(f"in/{HOSTILE}", MIX)
    bss.write("in/z.wav", MIX[:, 0])
    bss("separate", "in", "-c", "gl1", "--html", status=1)
    page = Path("separated/index.html").read_text()
    assert page.index("z.wav") < page.index("&lt;img")
    assert 'href="./%3Cimg%20src%3Dx%20onerror%3Dalert%281%29%3E%20%23%26/report.html"' in page


def test_a_batchs_pages_have_titles_of_their_own_and_lead_back(bss):
    for name in "ab":
        bss.write(f"in/{name}/mix.wav", MIX[:8000])
    bss("separate", "in", "--glob", "*/mix.wav", "-c", "gl1", "--html", "-j", 1)
    page = Path("separated/b/mix/report.html").read_text()
    assert "<title>b/mix" in page
    assert Path("separated/b/mix", re.search(r'<nav><a href="(.*?)"', page)[1]).is_file()


def test_tracks_that_are_too_large_for_wav_get_copies_that_firefox_plays(bss, monkeypatch):
    monkeypatch.setattr("bss_cli.audio.writing.WAV_BYTES", 1000)
    bss.write("mix.wav", synthetic.mixed(synthetic.conversation())[:80_000])
    bss("separate", "mix.wav", "-c", "adaptive", "--html")
    assert '"file": "previewsource1.flac"' in Path("separated/mix/report.html").read_text()
    copy = bss.read("separated/mix/previewsource1.flac")
    np.testing.assert_allclose(copy, bss.read("separated/mix/source1.wav"), atol=1e-4)


def test_a_long_recording_gives_a_light_page(bss):
    bss.write("mix.wav", np.tile(MIX, (100, 1)))
    bss("separate", "mix.wav", "-c", "gl1", "--set", "learn_seconds=4", "--html")
    page = Path("separated/mix/report.html").read_text()
    assert "loudest stretch" in page
    assert len(page) < 8e6


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
def test_in_a_browser_the_audio_loads_and_switching_keeps_the_position(bss):
    bss.scene()
    bss("compare", "mix.wav", "-c", "gl1", "-c", "gl3lo", "--refs", "refs", "--html")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, complaints = browser.new_page(viewport={"width": 380, "height": 800}), []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.goto(Path("compared/mix/compare.html").absolute().as_uri())
        page.wait_for_function("players.every((player) => player.readyState >= 2)")
        assert page.evaluate("players.map((player) => player.duration)") == [4] * 5

        page.locator(".picture").first.click()  # in its middle, at 2 s
        page.keyboard.press("j")
        assert page.evaluate("players[0].paused && current === players[1]")
        assert page.evaluate("players[1].currentTime") >= 1.9
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        browser.close()
    assert complaints == []


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
def test_in_a_browser_a_click_on_a_turn_plays_it_and_labels_stay_text(bss):
    bss.scene(parts=synthetic.conversation())
    names = ["<b>Anna</b>", "007", '"&']
    lines = [f"SPEAKER mix 1 {a} {b - a} <NA> <NA> {names[k]}\n" for k, a, b in synthetic.TALK]
    Path("given.rttm").write_text("".join(lines))
    bss("separate", "mix.wav", "-c", "adaptive", "--turns", "given.rttm")
    bss("eval", "separated/mix", "--refs", "refs", "--html")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 380, "height": 800})
        page.goto(Path("separated/mix/eval.html").absolute().as_uri())
        page.wait_for_function("players.every((player) => player.readyState >= 2)")
        assert sorted(page.locator(".lane b").all_inner_texts()) == sorted(names)
        page.get_by_label("007, 22.4 s to 27.0 s").click()
        assert page.evaluate("current.getAttribute('aria-label')").split(" · ")[1] == "007"
        assert 22.4 <= page.evaluate("current.currentTime") < 27
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        browser.close()
