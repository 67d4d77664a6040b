"""Names keep their spelling in every encoding that editors and spreadsheets save."""

import subprocess
import sys
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bss_cli import load_recipe
from bss_cli.batch.manifest import read_manifest
from bss_cli.core.sheets import read_sheet
from bss_cli.core.text import decode, read_text
from bss_cli.errors import BssError
from bss_cli.exports.rttm import read_rttm
from bss_cli.revisions.edits.turn_files import read_rows

LEGACY = {
    "cp1251": ("Анна", "Борис"),
    "cp1250": ("Łukasz", "Małgorzata"),
    "cp1252": ("José", "Jürgen"),
}
UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"]
in_each_encoding = pytest.mark.parametrize(
    ("encoding", "names"), [*LEGACY.items(), *((one, ("Анна", "Zoë")) for one in UNICODE)]
)


@in_each_encoding
def test_a_manifest(tmp_path, encoding, names):
    text = f'input,names\r\na.wav,"{",".join(names)}"\r\n'
    (path := tmp_path / "set.csv").write_bytes(text.encode(encoding))
    (row,) = read_manifest(path, pytest.fail)
    assert row.names == names


@in_each_encoding
def test_a_table_of_turns(tmp_path, encoding, names):
    text = "start;end;speaker\r\n0,5;2;{}\r\n2,5;4;{}\r\n".format(*names)
    (path := tmp_path / "turns.csv").write_bytes(text.encode(encoding))
    assert tuple(turn.speaker for turn in read_rows(path, text, ["mix"], 5)) == names


@in_each_encoding
def test_an_rttm_file(tmp_path, encoding, names):
    lines = [f"SPEAKER mix 1 {k} 1 <NA> <NA> {name} <NA> <NA>\n" for k, name in enumerate(names)]
    (path := tmp_path / "mix.rttm").write_bytes("".join(lines).encode(encoding))
    assert tuple(turn.speaker for turn in read_rttm(path, ["mix"], 5)) == names


@in_each_encoding
def test_a_recipe(tmp_path, encoding, names):
    (path := tmp_path / "mine.yaml").write_bytes(f"names: [{', '.join(names)}]\n".encode(encoding))
    assert tuple(load_recipe(path).names) == names


@in_each_encoding
def test_names_at_the_end_of_a_large_file(encoding, names):
    text = "start,end,speaker\n" + "0,1,Ben\n" * 300_000 + "1,2,{}\n2,3,{}\n".format(*names)
    assert decode(text.encode(encoding))[-40:] == text[-40:]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@given(text=st.text(st.characters(codec="utf-8", exclude_characters="\0\ufeff")))
def test_any_unicode_text_is_read_back(encoding, text):
    assert decode(text.encode(encoding)) == text


@pytest.mark.parametrize(
    "text", ["", "é", "a +ZeVnLIqe- b", "~{<:Ky2;S{~}", "# coding: cp1251\nZoë", "BM,Zoë\n\x1a"]
)
def test_utf_8_that_resembles_something_else(text):
    assert decode(text.encode()) == text


def test_a_workbook_is_recognised(tmp_path):
    with zipfile.ZipFile(tmp_path / "new.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
    (tmp_path / "old.xls").write_bytes(bytes.fromhex("d0cf11e0a1b11ae1") + bytes(504))
    for name in "new.xlsx", "old.xls":
        with pytest.raises(BssError, match="it is a workbook"):
            read_sheet(tmp_path / name, ["input"], BssError)


def test_a_missing_or_oversized_file_is_refused(tmp_path):
    with pytest.raises(BssError, match="Give a readable CSV file"):
        read_text(path := tmp_path / "a.csv", 1024, "CSV", BssError)
    path.write_bytes(b"a" * 1024)
    assert len(read_text(path, 1024, "CSV", BssError)) == 1024
    path.write_bytes(b"a" * 1025)
    with pytest.raises(BssError, match="limit of 1 KiB for CSV"):
        read_text(path, 1024, "CSV", BssError)


def test_a_bundled_recipe_does_not_import_chardet():
    program = "import sys, bss_cli; bss_cli.load_recipe('auto'); sys.exit('chardet' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)
