"""Read a case from a path, a built-in name or a PYPOWER dict."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridverdict.models.errors import InputError
from gridverdict.models.grid.build import build_grid
from gridverdict.models.grid.builtin import built_in_name, built_in_tables
from gridverdict.models.grid.formats.matpower import tables_from_struct
from gridverdict.models.grid.network import Grid
from gridverdict.models.text import read_text


def read_case(source: str | Path | Mapping[str, Any]) -> Grid:
    if isinstance(source, Mapping):
        return build_grid("case", tables_from_struct(source))
    if name := built_in_name(str(source)):
        return build_grid(name, built_in_tables(name))
    text = re.sub(r"%.*", "", read_text(source))
    if not (base := re.search(r"baseMVA\s*=\s*([\d.]+)", text)):
        raise InputError(f"{source} is not a MATPOWER case")
    case: dict[str, Any] = {"baseMVA": float(base[1])}
    for name, body in re.findall(r"mpc\.(\w+)\s*=\s*\[(.*?)\]", text, re.S):
        case[name] = [row.replace(",", " ").split() for row in re.split(r"[;\n]", body) if row.strip()]
    return build_grid(Path(source).stem, tables_from_struct(case))
