"""The files of one network, from a folder, an archive or a single file."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.text import decode, read_bytes

Files = dict[str, bytes]

UCTE = (".uct", ".ucte")
IIDM = (".xiidm", ".iidm", ".jiidm", ".biidm")
SUFFIXES = (".zip", ".xml", *IIDM, *UCTE)

_MOST_NESTED = 3  # ENTSO-E zips each profile, and then the set
_ENCODING = re.compile(r"""^(<\?xml[^>]*encoding\s*=\s*["'])([\w.-]+)""")
_HEAD = 4096  # bytes within which the root element names its schema


def network_files(path: Path) -> Files:
    """Under plain names of our own, as pypowsybl picks an archive's members and their format by name."""
    paths = sorted(path.iterdir()) if path.is_dir() else [path]
    chosen = [each for each in paths if each is path or (each.is_file() and _wanted(each.name))]
    found = [member for each in chosen for member in _members(each.name, read_bytes(each), _MOST_NESTED)]
    if profiles := list(dict.fromkeys(data for _, data in found if _has(data, "rdf-syntax-ns"))):
        return {f"case_{at:03}.xml": _as_utf8(data) for at, data in enumerate(profiles)}
    if len(found) != 1:
        raise InputError("this holds no CGMES files, and not one single XIIDM or UCTE file")
    suffix, data = found[0]
    if not data.strip():
        raise InputError("the file is empty")
    if suffix in UCTE:
        return {"case.uct": decode(data).encode()}
    if suffix == ".xml" and not _has(data, "iidm"):
        raise InputError("this XML is neither CGMES nor XIIDM")
    return {"case" + suffix: data} if suffix in (".jiidm", ".biidm") else {"case.xiidm": _as_utf8(data)}


def archive(files: Files) -> io.BytesIO:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as packed:
        for name, data in files.items():
            packed.writestr(name, data)
    return buffer


def _as_utf8(xml: bytes) -> bytes:
    """Neither parser honours every encoding that XML may declare."""
    text = decode(xml)
    if (declared := _ENCODING.match(text)) and xml.startswith(b"<?xml") and not declared[2].lower().startswith("utf"):
        try:
            text = xml.decode(declared[2])
        except (LookupError, UnicodeDecodeError):
            raise InputError(f"the XML is not in the encoding that it declares, {declared[2]}") from None
    return _ENCODING.sub(r"\1UTF-8", text, count=1).encode()


def _wanted(name: str) -> bool:
    """Not the hidden files that macOS leaves beside each real one."""
    return name.lower().endswith(SUFFIXES) and not PurePosixPath(name).name.startswith(".")


def _has(data: bytes, word: str) -> bool:
    return word.encode() in data[:_HEAD].replace(b"\0", b"")  # the zeros are UTF-16's


def _members(name: str, data: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
    suffix = PurePosixPath(name).suffix.lower()
    if suffix != ".zip":
        yield suffix, data
        return
    if not depth:
        raise InputError(f"{name}: the archives are nested too deeply")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as packed:
            inner = [(member, packed.read(member)) for member in sorted(packed.namelist()) if _wanted(member)]
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise InputError(f"the archive {name} cannot be opened ({error})") from None
    for member, content in inner:
        yield from _members(member, content, depth - 1)
