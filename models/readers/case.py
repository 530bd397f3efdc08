"""Read a case from a path, a built-in name or a PYPOWER dict."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from os.path import expanduser, lexists
from pathlib import Path
from typing import Any

from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.text import decode, read_bytes
from gridverdict.models.grid.network import Grid
from gridverdict.models.readers.builtin import BUILT_IN_CASES, built_in_name, built_in_tables
from gridverdict.models.readers.matpower.case_struct import tables_from_struct
from gridverdict.models.readers.matpower.m_file import struct_from_m
from gridverdict.models.readers.matpower.mat_file import struct_from_mat
from gridverdict.models.readers.matpower.py_file import struct_from_py
from gridverdict.models.readers.pandapower.elements import tables_from_pandapower
from gridverdict.models.readers.pandapower.net import is_pandapower
from gridverdict.models.readers.powerio.powermodels import annotate_powermodels, is_powermodels, repair_powermodels
from gridverdict.models.readers.powerio.psse import Raw, rawx_rated_by_current, repaired_raw
from gridverdict.models.readers.powsybl import files as powsybl
from gridverdict.models.readers.reading import Reading, build_reading
from gridverdict.models.readers.tables import Tables

Source = str | Path | Mapping[str, Any]

_FORMATS = (
    "MATPOWER .m or .mat, PYPOWER .py, pandapower or PowerModels .json, PSS/E .raw or .rawx, CGMES, XIIDM or UCTE"
)
_POWERIO_TEXT = {".aux", ".epc"}


def read_case(source: Source) -> Grid:
    """Raises InputError, with the file's name and the cause, if the case cannot be used."""
    return read_whole_case(source).grid


def read_whole_case(source: Source) -> Reading:
    """The grid, with its self-check and every warning."""
    name, tables = read_tables(source)
    with _naming(source):
        return build_reading(name, tables)


def read_tables(source: Source) -> tuple[str, Tables]:
    """The case's name and its raw figures, not yet validated."""
    if isinstance(source, Mapping):
        return "case", tables_from_struct(source)
    if not isinstance(source, str | Path):
        raise InputError(f"a case is a path, a built-in name or a PYPOWER dict, not {type(source).__name__}")
    path = Path(expanduser(source))  # noqa: PTH111 (pathlib's raises for an unknown user)
    # A built-in name means the same in every folder; ./case9 is the file.
    if name := built_in_name(str(source)):
        return name, built_in_tables(name)
    if not (str(source) and lexists(path)):
        raise InputError(_not_found(str(source)))
    data = None if path.is_dir() else read_bytes(path)
    with _naming(source):
        return path.absolute().stem, _tables(path, data)


@contextmanager
def _naming(source: Source) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if isinstance(source, Mapping) else f"{source}: {error}") from None


def _not_found(source: str) -> str:
    if Path(source).name != source or Path(source).suffix:
        built_in = built_in_name(Path(source).stem)
        return f"there is no file {source}" + (f"; for the built-in case, write {built_in}" if built_in else "")
    nearby = [source + suffix for suffix in (".m", ".mat", ".json", ".raw") if lexists(source + suffix)]
    guesses = nearby or get_close_matches(source, BUILT_IN_CASES, 1, 0.8)
    hint = f" (did you mean {guesses[0]}?)" if guesses else ""
    return f"{source!r} is neither a file nor a built-in case{hint}; those are {', '.join(BUILT_IN_CASES)}"


def _tables(path: Path, data: bytes | None) -> Tables:
    suffix = path.suffix.lower()
    if data is None and not any(file.suffix.lower() in (".xml", ".zip") for file in path.glob("*")):
        raise InputError("this is a folder with no CGMES files (.xml or .zip) in it; name the case file itself")
    if data is None or suffix in powsybl.SUFFIXES:
        return _through_powsybl(path)
    if not data.strip():
        raise InputError("the file is empty")
    if suffix == ".mat" or data.startswith(b"MATLAB "):
        return tables_from_struct(struct_from_mat(data))
    text = decode(data)
    if "\0" in text:
        raise InputError(f"this is not text, and not in a known format: use {_FORMATS}")
    if suffix == ".py":
        return tables_from_struct(struct_from_py(text))
    if suffix == ".raw":
        return _through_powerio(repaired_raw(text), "case.raw")
    if suffix == ".rawx":
        return _through_powerio(Raw(text, {}, rawx_rated_by_current(text)), "case.rawx")
    if suffix in _POWERIO_TEXT:
        return _through_powerio(text, "case" + suffix)
    if suffix == ".json" or text.lstrip().startswith("{"):
        return _from_json(text)
    if suffix == ".m" or re.search(r"\bbaseMVA\s*=", text):
        return tables_from_struct(struct_from_m(text))
    raise InputError(f"the format is not known: use {_FORMATS}")


def _from_json(text: str) -> Tables:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno}: this is not valid JSON ({error.msg})") from None
    except RecursionError:
        raise InputError("this JSON is nested too deeply to be a case") from None
    if is_pandapower(document):
        return tables_from_pandapower(document)
    if isinstance(document, dict) and isinstance(document.get("bus"), list):
        return tables_from_struct(document)
    if not is_powermodels(document):
        raise InputError("this JSON is no pandapower net, PowerModels network or PYPOWER dict")
    repair_powermodels(document)
    tables = _through_powerio(json.dumps(document), "case.json")
    annotate_powermodels(document, tables)
    return tables


# Only their own formats pay for these imports.


def _through_powerio(text: str | Raw, name: str) -> Tables:
    from gridverdict.models.readers.powerio.exchange import tables_from_exchange

    return tables_from_exchange(text, name)


def _through_powsybl(path: Path) -> Tables:
    from gridverdict.models.readers.powsybl.case import tables_from_powsybl

    return tables_from_powsybl(path)
