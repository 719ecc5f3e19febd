"""The page in headless Chromium, at the width of a phone and in print."""

import html
import json
import re
import shutil
import subprocess

import pytest

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = pytest.mark.skipif(
    BROWSER is None, reason="no Chromium is installed, so the page is not tried in a browser"
)

# The page allows no script, so a frame of a phone's width is measured from outside.
PROBE = """<iframe src="page.html" style="width: 360px; height: 700px"></iframe><pre></pre><script>
onload = () => {
  const frame = frames[0], page = frame.document, all = query => [...page.querySelectorAll(query)];
  const spills = box => [...box.querySelectorAll("text")].some(
    text => text.getBBox().width > box.querySelector("rect").getBBox().width);
  document.querySelector("pre").textContent = JSON.stringify({
    title: page.querySelector("h1").textContent,
    answer: page.querySelector(".answer").innerText,
    answerEnds: page.querySelector(".answer").getBoundingClientRect().bottom,
    sideways: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    pictures: all("img").map(image => image.naturalWidth > 0 && image.width > 280),
    stocks: all(".stock .name").map(text => text.textContent),
    spilled: all(".stock").filter(spills).length,
    scripts: all("script").length,
    fetched: frame.performance.getEntriesByType("resource").length,
  });
};
</script>"""


def test_the_page_reads_on_a_phone_and_prints(awkward_comparison, awkward_names, tmp_path):
    awkward_comparison.report(tmp_path / "page.html")
    (tmp_path / "probe.html").write_text(PROBE)

    def browse(*arguments):
        offline = [
            "--disable-background-networking",
            "--disable-component-update",
            "--host-resolver-rules=MAP * ~NOTFOUND",
        ]
        flags = [
            "--headless",
            "--no-sandbox",
            "--disable-gpu",
            f"--user-data-dir={tmp_path / 'profile'}",
            *offline,
        ]
        return subprocess.run(
            [BROWSER, *flags, *arguments], capture_output=True, text=True, timeout=120, check=True
        ).stdout

    dump = browse("--allow-file-access-from-files", "--dump-dom", (tmp_path / "probe.html").as_uri())
    seen = json.loads(html.unescape(re.search("<pre>(.*?)</pre>", dump)[1]))
    assert seen["title"] == awkward_names[0]
    assert awkward_comparison.verdict in seen["answer"].lower()
    assert seen["answerEnds"] < 700
    assert seen["pictures"] == [True] * 4
    assert seen["stocks"] == awkward_names[1:3]
    assert [seen[key] for key in ("sideways", "spilled", "scripts", "fetched")] == [0, 0, 0, 0]

    browse(f"--print-to-pdf={tmp_path / 'page.pdf'}", (tmp_path / "page.html").as_uri())
    assert 2 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "page.pdf").read_bytes())) <= 4
