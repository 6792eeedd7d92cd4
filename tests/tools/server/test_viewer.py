"""The page, in headless Chromium. With GOBY_SCREENSHOT set to a path, the first test saves a picture there."""

import os
import shutil
from urllib.parse import urlencode

import pytest

from goby_tools.server import Viewer
from support.commands import SAMPLE, SAMPLE_REFERENCE
from support.sorted_sample import compress

webdriver = pytest.importorskip("selenium.webdriver")
WebDriverWait = pytest.importorskip("selenium.webdriver.support.wait").WebDriverWait
Select = pytest.importorskip("selenium.webdriver.support.select").Select

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --no-proxy-server "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --window-size=1200,900"
)
ROOT = "document.getElementById('browser').shadowRoot"
# For each alignment track: the pixels of the grey that reads have, below the coverage graph.
GREY_PIXELS = """
const views = (window.igvBrowser?.trackViews ?? []).filter((view) => view.track.type === "alignment");
return views.map(({ viewports: [{ canvas }] }) => {
  if (!canvas || canvas.height <= 60) return 0;
  const data = canvas.getContext("2d").getImageData(0, 60, canvas.width, canvas.height - 60).data;
  return data.filter((red, at) => at % 4 === 0 && Math.abs(red - 185) < 20 && red === data[at + 2]).length;
});
"""


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not program or not driver:
        pytest.skip("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*FLAGS.split(), *["--no-sandbox"] * is_root, f"--user-data-dir={tmp_path_factory.mktemp('profile')}"]:
        options.add_argument(flag)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "*")
        patch.setenv("SE_OFFLINE", "true")
        with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
            yield browser


def wait_for_reads(browser, tracks=1):
    def drawn(_):
        assert browser.find_element("id", "problem").text == ""
        counts = browser.execute_script(GREY_PIXELS)
        return len(counts) == tracks and min(counts) > 2000

    WebDriverWait(browser, 90, 0.2).until(drawn)


def problems(browser):
    """A request to another server would be here, as a breach of the page's policy."""
    messages = [entry["message"] for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]
    return [message for message in messages if "No sequence for" not in message]  # Said where there is no genome.


def test_reads_are_drawn_after_moving_to_a_region(chromium, tmp_path):
    # The first sequence has no reads, so whatever is drawn comes of the move.
    (tmp_path / "genome.fa").write_text(">bare\n" + "ACGT" * 100 + "\n" + SAMPLE_REFERENCE.read_text())
    (tmp_path / "a.sam").write_text(SAMPLE.read_text().replace("@SQ", "@SQ\tSN:bare\tLN:400\n@SQ", 1))
    files = [
        compress(tmp_path / "a.sam", tmp_path / "simulated.goby", "--chunk-records", 100),
        compress(tmp_path / "a.sam", tmp_path / "simulated-tier2.goby", "--tier2", "-r", tmp_path / "genome.fa"),
        compress(tmp_path / "genome.fa", tmp_path / "genome.goby"),
    ]
    with Viewer(*files) as viewer:
        chromium.get(viewer.url)
        WebDriverWait(chromium, 90, 0.2).until(lambda _: chromium.execute_script(GREY_PIXELS) == [0, 0])
        box = chromium.execute_script(f"return {ROOT}.querySelector('input.igv-search-input')")
        box.send_keys(webdriver.Keys.CONTROL, "a", webdriver.Keys.NULL, "chr1:2001-2600", webdriver.Keys.ENTER)
        wait_for_reads(chromium, 2)
        bases = chromium.execute_script("return igvBrowser.genome.getSequence('chr1', 2000, 2600)")
        assert bases == "".join(SAMPLE_REFERENCE.read_text().splitlines()[1:])[2000:2600]
        if path := os.environ.get("GOBY_SCREENSHOT"):
            chromium.save_screenshot(path)
        assert problems(chromium) == []


def test_names_are_shown_as_text(chromium, tmp_path):
    header = "@SQ\tSN:chr1\tLN:6000\n"
    (tmp_path / "a.sam").write_text(header + "<i>read</i>\t0\tchr1\t1\t60\t3000M\t*\t0\t0\t*\t*\tXX:Z:<i>tag\n")
    with Viewer(compress(tmp_path / "a.sam", tmp_path / "<i>file&amp;#?.goby")) as viewer:
        chromium.get(viewer.url)
        wait_for_reads(chromium)
        track = chromium.execute_script(f"return {ROOT}.querySelector('.igv-track-label').parentElement")
        offset = 62 - track.size["height"] // 2
        webdriver.ActionChains(chromium).move_to_element_with_offset(track, 0, offset).click().perform()
        text = f"return {ROOT}.textContent"
        WebDriverWait(chromium, 30, 0.2).until(lambda _: "Read Name" in chromium.execute_script(text))
        assert all(name in chromium.execute_script(text) for name in ("<i>read</i>", "<i>tag", "<i>file&amp;#?"))
        assert chromium.execute_script(f"return document.querySelector('i') ?? {ROOT}.querySelector('i')") is None
        assert problems(chromium) == []


def test_a_notebook_embeds_the_viewer(chromium, tmp_path):
    archive = compress(SAMPLE, tmp_path / "a.goby", "--reference", SAMPLE_REFERENCE)
    with Viewer(archive, reference=SAMPLE_REFERENCE, locus="chr1:4001-4500") as viewer:
        (tmp_path / "notebook.html").write_text(viewer._repr_html_())
        chromium.get((tmp_path / "notebook.html").as_uri())
        chromium.switch_to.frame(0)
        wait_for_reads(chromium)
        assert chromium.execute_script("return Math.round(igvBrowser.referenceFrameList[0].start)") == 4000


@pytest.mark.parametrize(
    ("names", "has_genome"),
    [(["HG002#1#chr1", "HLA-A*01:01", "a&start=1+b"], True), (["a b:1-5", "x?y/z%41", "50%", "c:1"], False)],
)
def test_any_sequence_name_shows(chromium, tmp_path, names, has_genome):
    lines = [f"@SQ\tSN:{name}\tLN:3000" for name in names]
    lines += [f"read{row}\t0\t{name}\t1\t60\t3000M\t*\t0\t0\t*\t*" for row, name in enumerate(names)]
    (tmp_path / "a.sam").write_text("\n".join(lines) + "\n")
    (tmp_path / "genome.fa").write_text("".join(f">{name}\n{'ACGT' * 750}\n" for name in names))
    files = [
        compress(tmp_path / name, tmp_path / f"{name}.goby", "--codec", "gzip")
        for name in ["a.sam", "genome.fa"][: 1 + has_genome]
    ]
    shown = """
    const view = igvBrowser.trackViews.find((view) => view.track.type === "alignment").viewports[0];
    const reads = view?.cachedFeatures?.allAlignments?.();
    return reads && [reads.map((read) => read.readName), Math.round(view.referenceFrame.start)];
    """

    def wait_for(row, start):
        WebDriverWait(chromium, 30, 0.1).until(lambda _: chromium.execute_script(shown) == [[f"read{row}"], start])
        wait_for_reads(chromium)

    with Viewer(*files) as viewer:
        chromium.get(viewer.url)
        wait_for_reads(chromium)
        wait_for(0, 0)
        box = chromium.execute_script(f"return {ROOT}.querySelector('input.igv-search-input')")
        for row, name in enumerate(names[1:], 1):
            box.send_keys(webdriver.Keys.CONTROL, "a", webdriver.Keys.NULL, f"{name}:1,001-1,600", webdriver.Keys.ENTER)
            wait_for(row, 1000)
        menu = chromium.execute_script(f"return {ROOT}.querySelector('.igv-chromosome-select-widget-container select')")
        Select(menu).select_by_visible_text(names[0])
        wait_for(0, 0)
        chromium.get(f"{viewer.url}/?{urlencode({'locus': f'{names[1]}:501-900'})}")
        wait_for_reads(chromium)
        wait_for(1, 500)
        assert problems(chromium) == []
