"""Files as people save them."""

import codecs
import os

import pytest

from cyplc.diagnostics import ProjectError
from cyplc.project.table.cells import trimmed
from cyplc.project.text import decode, read_source

TEXT = "(* Température à 20 °C, 5 € *)\nx := 1;\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (b"", "cp1252"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (codecs.BOM_UTF32_BE, "utf-32-be"),
    ],
)
def test_every_encoding_gives_the_same_text(mark, encoding, newline):
    for ending in ("", "\x1a"):
        assert decode(mark + (TEXT.replace("\n", newline) + ending).encode(encoding), "a.st").text == TEXT


def test_a_pasted_letter_does_not_spoil_the_rest():
    assert decode("'Größe' ".encode() + "// é".encode("cp1252"), "a.st").text == "'Größe' // é"
    assert decode("„groß“ für".encode("cp1252"), "a.st").text == "„groß“ für"  # ß“ is also valid UTF-8


def test_a_joiner_stays_where_it_is_part_of_the_text():
    assert trimmed("\u200d1\u200d2\u200b") == "12"
    assert trimmed("\U0001f469\u200d\U0001f3a8") == "\U0001f469\u200d\U0001f3a8"


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (bytes(range(256)) * 4, "a.st:1:1: .*binary"),
        (b"x := 1;\ny\0", "a.st:2:2: .*zero byte"),
        (codecs.BOM_UTF8 + b"x\n'\xe9'", "a.st:2:2: .*UTF-8"),
        ("x := 1;".encode("utf-16")[:-1], "a.st:1:7: .*UTF-16"),
    ],
)
def test_what_is_not_text_is_refused_at_its_place(data, complaint):
    with pytest.raises(ProjectError, match=complaint):
        decode(data, "a.st")


def test_a_file_that_cannot_be_a_source_is_refused_unread(tmp_path):
    os.mkfifo(tmp_path / "pipe.st")
    with (tmp_path / "huge.st").open("wb") as file:
        file.truncate(2**34)
    complaints = {
        "pipe.st": "not a regular file",
        "huge.st": "limit is 16 MiB",
        "no.st": "No such",
        "": "a folder",
    }
    for name, complaint in complaints.items():
        with pytest.raises(ProjectError, match=complaint):
            read_source(tmp_path / name)
