"""Runs the tutorial's commands as its page gives them, and looks for the output that it shows."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

from tests.data import ROOT
from tests.workflow.commands import gridrisk

DOCS = ROOT / "docs"


def run(line, monkeypatch):
    program, *words = shlex.split(line, comments=True)
    if program == "gridrisk":
        return gridrisk(*words).out
    if program == "cd":
        monkeypatch.chdir(*words)
        return ""
    return subprocess.run(line, shell=True, check=True, capture_output=True, text=True).stdout


def test_the_tutorial(tmp_path, monkeypatch):
    shutil.copytree(DOCS / "tutorial", tmp_path / "docs" / "tutorial")
    monkeypatch.chdir(tmp_path)
    output = ""
    for language, block in re.findall(r"```(\w+)\n(.*?)```", (DOCS / "tutorial.md").read_text("utf-8"), re.S):
        if language == "sh":
            output = "".join(run(line, monkeypatch) for line in block.splitlines())
        else:
            pieces = [re.escape(" ".join(piece.split())) for piece in block.split("...")]
            assert re.search(".*".join(pieces), " ".join(output.split())), f"{block}\nis not in\n{output}"
    written = {path.name for path in Path().rglob("*.html")}
    assert written == {"valley.html", "today.html", "valley-remedies.html", "sturdy.html", "doubt.html"}
