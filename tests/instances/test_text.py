import pytest

from robustbench.core.errors import InputError
from robustbench.core.files import decode, decoded_text, read_bytes

TABLE = "from,to,cost\n{},b,1.5\nb,c,2.5\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("form", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_needs_no_guess(form, mark, line_end):
    text = TABLE.format("Zürich 東京")
    assert decode((mark + text.replace("\n", line_end)).encode(form), "f") == (text, None)


@pytest.mark.parametrize(
    ("label", "page"),
    [
        ("Zürich", "cp1252"),
        ("São Paulo,Málaga,Århus,Œuvre,l’Île,5 €", "cp1252"),
        ("Größe", "cp1252"),
        ("Łódź,Wrocław", "cp1250"),
        ("Zürich,Genève", "mac_roman"),
        ("Zürich,Köln", "cp850"),
        ("Москва,Новосибирск,Казань", "cp1251"),
        ("東京,おおさか,さっぽろ", "cp932"),
    ],
)
def test_legacy_code_pages_are_recognised_and_announced(label, page, tmp_path, caplog):
    (tmp_path / "a.csv").write_text(TABLE.format(label), page)
    assert decoded_text(read_bytes(tmp_path / "a.csv"), "a.csv") == TABLE.format(label)
    assert f"read as {page}" in caplog.text


def test_a_given_encoding_is_obeyed_in_silence(tmp_path, caplog):
    (tmp_path / "a.csv").write_text("Győr", "cp1250")
    assert decoded_text(read_bytes(tmp_path / "a.csv"), "a.csv", "cp1250") == "Győr"
    assert not caplog.text


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (b"a", "klingon", "not a known text encoding"),
        (b"a", "base64", "not a known text encoding"),
        (b"a\nZ\xfcrich", "utf-8", "line 2 is not valid utf-8"),
        ("Zürich\nGenève\n".encode() + b"K\xf6ln", None, "line 3 is not valid utf-8"),
        ("a\nb".encode("utf-16")[:-1], None, "line 2 is not valid utf-16"),
        (b"a,b\n1,2\n3\0", None, "line 3 has a zero byte"),
        (b"PK\x03\x04", None, "spreadsheet"),
        (b"\x89PNG\0\0", None, "not a text file"),
    ],
)
def test_what_is_not_text_is_refused(data, encoding, message):
    with pytest.raises(InputError, match=f"^f: .*{message}"):
        decode(data, "f", encoding)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="gone.csv: cannot read"):
        read_bytes(tmp_path / "gone.csv")
