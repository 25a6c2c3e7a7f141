import csv
import json

import pytest

from ironwood_iot import DeviceSpec, InputError, Suite
from ironwood_iot.authority import roster
from tests.keys import NOW
from tests.tools import error_line, ironwood

END_OF_2031 = 1956441600
PLAIN = "name,suite,expires\nKüche,hybrid,2031-12-31\nporch,,\n"
EXPECTED = [DeviceSpec("Küche", Suite.HYBRID, END_OF_2031), DeviceSpec("porch")]


@pytest.fixture
def read(tmp_path):
    def read_saved(text, saved_as="utf-8", **choices):
        (tmp_path / "devices.csv").write_bytes(text.encode(saved_as))
        return roster.read(
            tmp_path / "devices.csv", roster.Choices(NOW, Suite.KEYED, None, **choices)
        )

    return read_saved


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("delimiter", [",", ";", "\t", " , "])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_any_encoding_delimiter_and_line_end(read, encoding, delimiter, line_end):
    found = read(PLAIN.replace(",", delimiter).replace("\n", line_end), encoding)
    assert found.specs == EXPECTED
    assert bool(found.notes) == (encoding == "cp1252")


@pytest.mark.parametrize(
    "text",
    [
        "Devices, by name; 2026\n\n,,\n" + PLAIN + "\n,,\n  \n",
        "Devices\n" + PLAIN,
        f"```csv\n{PLAIN}```\n",
        "sep=;\n" + PLAIN.replace(",", ";"),
        "Room, Expiry date (UTC) ,SUITE,Device_Name\n"
        "1,31 Dec 2031, Hybrid ,Ku\u0308che\xa0\n2,never,keyed,porch",
        ',name,suite,expires,\n,"Küche" , "hybrid","12/31/2031",\n,name,suite,expires,\n,porch',
    ],
)
def test_the_same_table_as_others_would_save_it(read, text):
    assert read(text).specs == EXPECTED


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("a\n\nb c\ndevice\n", ["a", "b c", "device"]),
        ('Name\n007\n="008"\n', ["007", "008"]),
        ('a,,\n"b, c",,\n', ["a", "b, c"]),
        ("name\na;b\n", ["a;b"]),
        ("name;suite\na,b;keyed\n", ["a,b"]),
        ('name\n"say ""hi"" ,"\n', ['say "hi" ,']),
    ],
)
def test_names(read, text, names):
    assert [spec.name for spec in read(text).specs] == names


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("кухня", "cp1251"), ("Łazienka", "cp1250"), ("台所", "cp932"), ("Küche", "cp850")],
)
def test_another_code_page_must_be_named(read, name, encoding):
    with pytest.raises(InputError, match=r"row 2 .*--encoding"):
        read(f"name\n{name}\n", encoding)
    assert read(f"name\n{name}\n", encoding, encoding=encoding).specs == [DeviceSpec(name)]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("Title\n\nname,expires\na,31/12/2031\nb,01/02/2031", "row 5 .*ambiguous"),
        ("name\na\nb\n a ", "row 4 .*also in row 2"),
        ("name,suite\n,keyed", "row 2 .*no name"),
        ("name,suite\na,rot13", "row 2 .*no suite"),
        ("name,suite\na,paper", "row 2 .*--allow-paper"),
        ("name,expires\na,2020-01-01", "row 2 .*past"),
        ("name,expirse\na,2031-01-01", "did you mean 'expires'"),
        ("name,name\na,b", "two name columns"),
        ("name\nkitchen, north", "row 2 .*more cells"),
        ("id,room\n1,a", "row 1 .*header"),
        ('name,note\na,"open\nb,x\n', "row 2 .*quotes"),
        ("name\n1.23457E+15", "row 2 .*rounded"),
        ("name\n", "has 0 devices"),
        ("PK\3\4", "workbook"),
    ],
)
def test_a_fault_is_refused_with_its_row(read, text, complaint):
    with pytest.raises(InputError, match=complaint):
        read(text)


def test_a_file_is_issued_whole_or_not_at_all_and_never_twice_by_accident(home, tmp_path):
    path = tmp_path / "devices.csv"

    def states():
        return [
            (d["name"], d["state"]) for d in json.loads(ironwood("list", home, "--json").stdout)
        ]

    path.write_text("name\nporch\nkitchen\n")
    assert "row 3: 'kitchen' is already issued" in error_line("issue", home, "--from", path)
    assert states() == [("kitchen", "valid")]
    ironwood("issue", home, "--from", path, "--existing", "skip")
    ironwood("issue", home, "--from", path, "--existing", "renew")
    assert states() == [
        ("kitchen", "revoked"),
        ("porch", "revoked"),
        ("porch", "valid"),
        ("kitchen", "valid"),
    ]


def test_names_in_any_script_are_issued_in_an_ascii_locale(home, tmp_path):
    (tmp_path / "devices.csv").write_text("台所", "utf-8")
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    ironwood("issue", home, "--from", tmp_path / "devices.csv", env=ascii_only)
    assert (home / "devices/台所.key").exists()


def test_the_export_is_safe_in_a_spreadsheet_and_reads_back(home, read):
    names = ["=1+1", "+a", "-a", "@a", "'a", "a;=1", "＝1", "台所"]
    ironwood("issue", home, "--", *names)
    exported = ironwood("list", home, "--csv", text=False).stdout
    assert exported.startswith(b"\xef\xbb\xbf")
    cells = [cell for row in csv.reader(exported.decode("utf-8-sig").splitlines()) for cell in row]
    assert not [cell for cell in cells if cell.startswith(tuple("=+-@＝"))]
    assert b'"a;=1"' in exported
    assert [spec.name for spec in read(exported.decode()).specs] == ["kitchen", *names]
