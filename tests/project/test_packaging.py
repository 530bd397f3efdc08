"""An editable install finds what a wheel would leave out, so a wheel is built."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

from tests.support.files import ROOT

PACKAGES = {"api": "gridverdict", "models": "gridverdict/models", "stream": "gridverdict/stream"}


def test_wheel_holds_every_source_and_data_file_and_nothing_else(tmp_path):
    expected = set()
    for folder, package in PACKAGES.items():
        copy = shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__", ".*"))
        expected |= {Path(package, path.relative_to(copy)) for path in copy.rglob("*") if path.is_file()}
    shutil.copytree(ROOT / "testbed", tmp_path / "testbed")  # it must stay out
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path)

    command = [sys.executable, "-m", "build", "--wheel", "--no-isolation"]
    built = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert built.returncode == 0, built.stdout + built.stderr
    (wheel,) = tmp_path.glob("dist/*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {Path(name) for name in archive.namelist() if ".dist-info/" not in name} == expected
