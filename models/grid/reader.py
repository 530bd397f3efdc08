"""Read a case from a path, a built-in name or a PYPOWER dict."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridverdict.models.grid.build import build_grid
from gridverdict.models.grid.builtin import built_in_name, built_in_tables
from gridverdict.models.grid.formats.m_file import struct_from_m
from gridverdict.models.grid.formats.matpower import tables_from_struct
from gridverdict.models.grid.network import Grid
from gridverdict.models.text import read_text


def read_case(source: str | Path | Mapping[str, Any]) -> Grid:
    if isinstance(source, Mapping):
        return build_grid("case", tables_from_struct(source))
    if name := built_in_name(str(source)):
        return build_grid(name, built_in_tables(name))
    return build_grid(Path(source).stem, tables_from_struct(struct_from_m(read_text(source))))
