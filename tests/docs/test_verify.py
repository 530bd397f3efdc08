import re
import shlex
import subprocess

from tests.support.files import ROOT


def test_the_example_prints_what_the_page_shows(run):
    page = (ROOT / "docs" / "verify.md").read_text(encoding="utf-8")
    commands, shown = re.findall(r"^```(?:sh|text)\n(.*?)^```", page, re.S | re.M)
    first, *others = commands.splitlines()
    subprocess.run(first, shell=True, check=True)
    results = [run(*shlex.split(command.split(" > ")[0])[1:]) for command in others]
    assert results[-1].out == shown
