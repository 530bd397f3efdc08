"""An editable install finds what a wheel would leave out."""

import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]
SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]


def test_wheel_takes_every_source_file():
    patterns = ["*.py", *SETUP["package-data"]["*"]]
    left_out = []
    for package, folder in SETUP["package-dir"].items():
        for path in (ROOT / folder).rglob("[!.]*"):
            if path.is_file() and "__pycache__" not in path.parts:
                name = ".".join((package, *path.parent.relative_to(ROOT / folder).parts))
                if name not in SETUP["packages"] or not any(map(path.match, patterns)):
                    left_out.append(path.relative_to(ROOT))
    assert not left_out
