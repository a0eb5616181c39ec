"""The report of a series with 2020 in it, as Chromium shows it.

Set BAYESMACRO_SCREENSHOTS to a folder to keep the pictures and the printed page.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayesmacro as bm

NAME = "=<script>alert(1)</script> $\\frac{"
SCREENS = {"phone": (390, 844), "desktop": (1280, 800), "print": (718, 1047)}
TITLES = ["The forecast in figures", "Trend and volatility", "Unusual periods", "Do shocks last?"]
TITLES += ["Does it jump?", "Are its tails fat?", "The data", "To repeat this"]
BOXES = """selector => [...document.querySelectorAll(selector)].map(element => {
    const {left, right, bottom} = element.getBoundingClientRect();
    return {left, right, bottom, cut: element.scrollWidth > element.clientWidth + 1};
})"""


def check_layout(page, width, height):
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    for box in page.evaluate(BOXES, "caption, td, th, img, p, dd"):
        assert (box["left"] >= 0, box["right"] <= width, box["cut"]) == (True, True, False)
    first = page.evaluate(BOXES, "header p, header img, header table")
    assert len(first) == 3
    assert max(box["bottom"] for box in first) <= height


def check_content(page):
    assert page.inner_text("h1") == NAME
    assert page.locator("script").count() == 0
    assert page.locator("h2").all_inner_texts() == TITLES
    assert page.locator("h2 + p.finding").count() == len(TITLES) - 1
    lead = page.inner_text("header p")
    assert re.match(r"The central forecast of 20\d\dQ\d's growth is -?\d\.\d+%", lead)
    assert (lead.count(". ") + 1, "AR(2)" in lead) == (5, True)
    assert re.search("Without .*2020Q2", lead)
    assert "since the evidence favours fat tails" in page.inner_text("body")
    assert "would decide the answer. With them:" in page.inner_text("body")
    assert "most surprising quarter was 2020Q" in page.inner_text("body")
    assert not re.search(r"\d{4}-\d\d-\d\d|\bnan\b|not completed", page.inner_text("body"))
    images = page.evaluate("[...document.images].map(i => [i.naturalWidth, i.alt.length])")
    assert len(images) == 7
    assert all(pixels > 1000 and letters > 30 for pixels, letters in images)


@pytest.mark.slow
def test_the_report_leads_with_the_answer_on_every_screen(tmp_path):
    from playwright.sync_api import sync_playwright

    if (chromium := shutil.which("chromium")) is None:
        assert not os.environ.get("CI"), "CI must install Chromium."
        pytest.skip("needs Chromium on the PATH")
    bm.datasets.uk_gdp().rename(NAME).to_csv(tmp_path / "gdp.csv")
    command = [sys.executable, "-m", "bayesmacro", "report", "gdp.csv", "--out", "report.html"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    source, folder = (
        tmp_path / "report.html",
        Path(os.environ.get("BAYESMACRO_SCREENSHOTS", tmp_path)),
    )
    assert "bayesmacro report gdp.csv --out report.html" in source.read_text()

    with sync_playwright() as driver:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        browser, requests = driver.chromium.launch(executable_path=chromium, args=quiet), []
        for name, (width, height) in SCREENS.items():
            page = browser.new_page(viewport={"width": width, "height": height})
            page.on("request", lambda request: requests.append(request.url))
            page.emulate_media(media="print" if name == "print" else "screen")
            page.goto(source.as_uri())
            page.screenshot(path=folder / f"{name}.png", full_page=True)
            check_layout(page, width, height)
        check_content(page)
        assert not page.is_visible("nav")
        printed = page.pdf(path=folder / "report.pdf", format="A4")
    assert 2 <= len(re.findall(rb"/Type /Page\b", printed)) <= 6
    assert {url for url in requests if not url.startswith("data:")} == {source.as_uri()}


def test_only_growth_can_be_annualised(gdp, tmp_path):
    with pytest.raises(bm.InputError, match="Only log growth"):
        bm.report(gdp + 1, tmp_path / "report.html", annualised=True)
    assert list(tmp_path.iterdir()) == []
