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
    bss("separate", HOSTILE, "-c", "doa-harmonic", "--refs", "refs", "--html")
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
    bss("separate", "mix.wav", "-c", "adaptive", "--turns", "given.rttm", "--html")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 380, "height": 800})
        page.goto(Path("separated/mix/report.html").absolute().as_uri())
        page.wait_for_function("players.every((player) => player.readyState >= 2)")
        assert sorted(page.locator(".lane b").all_inner_texts()) == sorted(names)
        page.get_by_label("007, 22.4 s to 27.0 s").click()
        assert page.evaluate("current.getAttribute('aria-label')").split(" · ")[1] == "007"
        assert 22.4 <= page.evaluate("current.currentTime") < 27
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        browser.close()


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
def test_in_a_browser_a_long_result_plays_its_files_from_start_to_end(bss):
    audio = synthetic.mixed(synthetic.conversation(microphones=3, close=True))
    audio = np.tile(audio, (5, 1))
    audio[100 * synthetic.RATE : 104 * synthetic.RATE, 2] = 0
    names = ["<b>Anna</b>", "Ben", "Zoë"]
    command = ("separate", bss.write("mix.wav", audio), "-c", "adaptive", "--html")
    (report,) = bss.json(*command, "--names", ",".join(names))
    folder = Path(shutil.move("separated/mix", "moved #1"))
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, complaints = browser.new_page(viewport={"width": 380, "height": 800}), []
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.goto((folder / "report.html").absolute().as_uri())
        voices = "[...document.querySelectorAll('#episode audio')]"

        def each(expression):
            return page.evaluate(f"{voices}.map((voice) => {expression})")

        page.wait_for_function(f"{voices}.every((voice) => voice.readyState >= 1)")
        assert each("voice.duration") == [report["input"]["seconds"]] * 3
        labels = page.locator(".person b").all_inner_texts()
        assert labels == [source["label"] for source in report["sources"]]
        minutes, seconds = divmod(int(report["sources"][0]["active_seconds"]), 60)
        assert f"{minutes}:{seconds:02}" in page.locator(".person").first.inner_text()
        assert page.locator(".row i").count() == len(report["turns"])

        for k in range(3):
            page.locator(".sample").nth(k).click()
            assert each("voice.muted") == [n != k for n in range(3)]
            time = each("voice.currentTime")[k] + 0.5
            heard = [t["speaker"] for t in report["turns"] if t["start"] < time < t["end"]]
            assert heard == [f"source{k + 1}"]
        page.get_by_label(re.compile("microphone 3 has no sound")).click()
        assert each("voice.muted || voice.paused") == [False] * 3
        assert each("voice.currentTime") == pytest.approx([100] * 3, abs=2)
        page.get_by_label("Solo Ben").click()
        assert each("voice.muted") == [label != "Ben" for label in labels]
        page.get_by_label("Zoom in").click()
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        assert page.locator("#missing").is_hidden()

        (folder / "source2.wav").unlink()
        page.reload()
        page.locator("#missing").wait_for(state="visible")
        browser.close()
    assert complaints == []
