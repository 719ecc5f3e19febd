"""Every example in the manual runs.

A page runs top to bottom, in one empty folder and one namespace. A block with a `title` is written to that
file; else a `python` block is executed, and a `toml` block must load as a model. In a `sh` block, each line
that starts with `hybrid` is run, and must exit with 0 or with the status in a closing `# exit 1`.
"""

import contextlib
import re
import shlex
import sys
import textwrap
from pathlib import Path

import pytest

import hybrid

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^( *)```(\w*)(?: title="([^"]+)")?\n(.*?)^\1```$', re.MULTILINE | re.DOTALL)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def exit_status(words, monkeypatch):
    from hybrid.cli.main import main

    monkeypatch.setattr(sys, "argv", words)
    try:
        return main() or 0
    except SystemExit as stop:
        return stop.code or 0


def run_commands(text, monkeypatch):
    for line in text.replace("\\\n", " ").splitlines():
        if not line.startswith("hybrid "):
            continue
        words = shlex.split(line, comments=True)
        end = min([words.index(sign) for sign in "|>" if sign in words], default=len(words))
        with contextlib.ExitStack() as stack:
            if words[end : end + 1] == [">"]:
                output = stack.enter_context(Path(words[end + 1]).open("w", encoding="utf-8"))
                stack.enter_context(contextlib.redirect_stdout(output))
            status = exit_status(words[:end], monkeypatch)
        expected = re.search(r"# exit (\d+)\s*$", line)
        assert status == (int(expected[1]) if expected else 0), line


@each_page
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    blocks = list(BLOCK.finditer(text))
    assert 2 * len(blocks) == len(re.findall(r"^ *```", text, re.MULTILINE)), "a fence cannot be read"
    for block in blocks:
        language, title, body = block[2], block[3], textwrap.dedent(block[4])
        if title:
            Path(title).write_text(body, encoding="utf-8")
        elif language == "python":
            # Blank lines in front, so that a traceback names the line of the page.
            exec(compile("\n" * text.count("\n", 0, block.start(4)) + body, page, "exec"), namespace)
        elif language == "toml":
            Path("example.toml").write_text(body, encoding="utf-8")
            hybrid.load("example.toml")
        elif language == "sh":
            run_commands(body, monkeypatch)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_files_that_the_architecture_names_exist():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    paths = re.findall(r"`([\w/]+/(?:\w+\.py)?)`", text)
    assert len(paths) > 30
    homes = (ROOT, ROOT / "hybrid", ROOT / "hybrid" / "kernel")
    assert not [path for path in paths if not any((home / path).exists() for home in homes)]
