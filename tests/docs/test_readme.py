import re
import shlex
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_readmes_commands_run(tmp_path):
    (tmp_path / "deploy").symlink_to(ROOT / "deploy")
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.S)
    commands = [shlex.split(line) for block in blocks for line in block.splitlines() if line.startswith("gridverdict")]
    assert [command[1] for command in commands] == ["solve", "replay", "verify"]
    for command in commands:
        subprocess.run([sys.executable, "-m", *command], cwd=tmp_path, check=True, capture_output=True)
    assert '"verdict":"infeasible"' in (tmp_path / "verdicts.jsonl").read_text()
