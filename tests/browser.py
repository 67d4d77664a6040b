"""A result's page in Chromium."""

import json
import shutil

import pytest
from playwright.sync_api import sync_playwright

needs_chromium = pytest.mark.skipif(
    not shutil.which("chromium"), reason="chromium is not installed"
)
VOICES = "[...document.querySelectorAll('#episode audio')]"


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


class Page:
    def __init__(self, browser, folder, url=None, **options):
        self.page, self.complaints = browser.new_page(**options), []
        self.page.on("pageerror", lambda error: self.complaints.append(str(error)))
        self.folder, self.report = folder, json.loads((folder / "report.json").read_text())
        self.labels = [source.get("label") for source in self.report["sources"]]
        self.page.goto(url or (folder / "report.html").absolute().as_uri())
        self.wait("voices.every((voice) => voice.readyState || voice.error)")

    def __getattr__(self, name):
        return getattr(self.page, name)

    def wait(self, condition):
        self.page.wait_for_function(f"((voices) => {condition})({VOICES})", timeout=10_000)

    def press(self, *keys):
        for key in keys:
            self.keyboard.press(key)

    @property
    def heard(self):
        sounding = f"{VOICES}.filter((x) => !x.muted && !x.paused)"
        return self.evaluate(f"{sounding}.map((x) => x.dataset.file)")

    @property
    def time(self):
        return self.evaluate(f"Math.max(...{VOICES}.map((voice) => voice.currentTime))")

    @property
    def names(self):
        return [field.input_value() for field in self.locator(".person input").all()]

    def file_of(self, name):
        return f"source{self.labels.index(name) + 1}.wav"
