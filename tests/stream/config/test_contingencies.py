"""Lists of contingencies as people save them."""

import pytest

from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.options import Contingency
from gridverdict.stream.config.contingencies import read_contingencies

EXPECTED = (Contingency("Tower Süd", (8, "101:102:1")), Contingency("unit", (), ("101:1",)))
TOML = (
    '[[contingency]]\nname = "Tower Süd"\nbranches = [8, "101:102:1"]\n[[contingency]]\nname = "unit"\ngen = "101:1"\n'
)
CSV = "name,branch,gen\nTower Süd,8,\nunit,,101:1\nTower Süd,101:102:1,\n"
CON = """COM a list
CONTINGENCY 'two lines'
 OPEN LINE FROM BUS 3004 TO BUS 152 CIRCUIT '2 '
 trip branch from bus 1 to bus 2 / circuit 1 is implied
END
CONTINGENCY OTHERS
 REMOVE UNIT G1 FROM BUS 206
 DISCONNECT BUS 7
 OPEN BRANCH FROM BUS 1 TO BUS 2 TO BUS 3 CKT 1
END
END
"""


def read(folder, name, text, encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return read_contingencies(folder / name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.toml", TOML),
        ("a.txt", TOML),
        ("a.csv", CSV),
        ("a.csv", CSV.replace("Tower Süd", "Tower\xa0Süd", 1)),
        ("a.csv", CSV.replace("Tower Süd", '"Tower\nSüd"', 1)),
        ("a.csv", "sep=;\r\nOutages of 2026\r\n\r\n" + CSV.replace(",", ";").replace("\n", ";\r\n") + ";;;\r\n"),
        (
            "a.csv",
            ' Contingency \t"Branch"\tBranch\tGenerator\tNote\nTower Süd\t8.0\t101:102:1\t\tx\nunit\t\t\t101:1\n',
        ),
    ],
)
def test_every_form_gives_the_same_list(name, text, encoding, tmp_path):
    assert read(tmp_path, name, text, encoding) == EXPECTED


def test_words_and_rows_with_no_name(tmp_path):
    assert read_contingencies("All") == "all"
    assert read(tmp_path, "a.csv", "branch\n3\n4\n") == (Contingency("branch 3", (3,)), Contingency("branch 4", (4,)))


def test_psse(tmp_path):
    assert read(tmp_path, "a.con", CON) == (
        Contingency("two lines", ("3004:152:2", "1:2:1")),
        Contingency("OTHERS", ("7:*", "1:2:3:1"), ("206:G1",)),
    )


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.toml", TOML.replace("branches", "lines"), "has 'lines'"),
        ("a.toml", TOML.replace("8", "8.5"), "neither a whole number nor a text"),
        ("a.toml", "[contingency]\nbranches = [1]", r"begin each contingency with \[\[contingency"),
        ("a.toml", "", "lists no contingency"),
        ("a.csv", CSV + ",9,\n", "line 5 has no name"),
        ("a.csv", CSV + "x,9,,10\n", "line 5 has a value under no heading"),
        ("a.csv", "name,branch,load\n", "the column 'load'"),
        ("a.csv", "8\n9\n", "no line is a header"),
        ("a.con", CON.replace("DISCONNECT BUS 7", "SET BUS 7 LOAD TO 0 MW"), "'OTHERS' has 'change load'"),
        ("a.con", "SINGLE BRANCH IN SUBSYSTEM 'A'\nEND\n", "need a subsystem file"),
        ("a.con", CON + CON, "comes after the file's END"),
        ("a.con", CON.removesuffix("END\nEND\n"), "END"),
    ],
)
def test_what_cannot_be_studied_is_refused_with_its_cause(name, text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, name, text)
