"""The manual's commands run, and its links lead somewhere."""

import re
import runpy
import shlex
import subprocess
import sys
from contextlib import ExitStack

import pytest
import typer
from support import ROOT, STARTER, diecam, need_tool

from diecam.cli.main import build_app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
GUIDES = sorted((ROOT / "docs" / "guides").glob("*.md"))


def blocks(page):
    """The language, the rest of the opening line, and the text of each fenced block."""
    return re.findall(
        r"^```(\w*) ?([^\n]*)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.M | re.S
    )


def save(folder, heading, text):
    """A heading names the file. Any more of it is the start of the one line to replace."""
    name, _, start = heading.partition(" ")
    if start:
        old = (folder / name).read_text()
        text, count = re.subn(rf"(?m)^{re.escape(start)}.*\n", text, old)
        assert count == 1
    (folder / name).write_text(text)


def serve(stack, words):
    need_tool("qemu-system-arm")
    need_tool("arm-none-eabi-gcc")
    command = [sys.executable, "-m", "diecam", *(w.replace(":5555", ":0") for w in words)]
    rig = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
    stack.callback(rig.terminate)
    return re.search(r"socket://\S+", rig.stdout.readline())[0]


@pytest.mark.slow
@pytest.mark.parametrize("guide", GUIDES, ids=lambda page: page.stem)
def test_a_guide_runs_from_top_to_bottom(tmp_path, guide):
    stand_ins, ran = {"COM3": "sim"}, 0
    with ExitStack() as stack:
        for language, heading, text in blocks(guide):
            if language == "toml":
                save(tmp_path, heading, text)
            for line in text.splitlines() if language == "sh" else []:
                program, *words = shlex.split(line)
                assert program == "diecam"
                if words[0] == "rig":
                    stand_ins["socket://127.0.0.1:5555"] = serve(stack, words)
                    continue
                done = diecam(*(stand_ins.get(word, word) for word in words), cwd=tmp_path)
                assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"
                ran += 1
    assert ran >= 3


@pytest.mark.slow
def test_the_python_page_runs(tmp_path, monkeypatch):
    code = "".join(
        text for language, _, text in blocks(ROOT / "docs" / "python.md") if language == "python"
    )
    (tmp_path / "my.toml").write_bytes(STARTER.read_bytes())
    (tmp_path / "page.py").write_text(code, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path("page.py")["played"].mismatches == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_every_command_and_option_in_the_manual_exists_and_every_command_is_in_it():
    commands = typer.main.get_command(build_app()).commands
    text = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
    used = re.findall(r"(?:`|^ *)diecam ([a-z][a-z-]*)((?: [^`\n#|]*)?)", text, re.M)
    for name, rest in used:
        if name in commands:
            known = {flag for p in commands[name].params for flag in (*p.opts, *p.secondary_opts)}
            assert set(re.findall(r"--[a-z-]+", rest)) <= known, f"diecam {name}{rest}"
    assert set(commands) <= {name for name, _ in used}
