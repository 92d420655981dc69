"""Text files in whatever encoding an editor saved them."""

import codecs
import re
import stat
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from pumpctl.inputs.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LATIN_PAGES = ("cp1252", "cp850", "mac_roman", "cp1250")
_UNITS = re.compile(r"m[³²]|[°º] ?[CF]\b")
_LIKELY = re.compile(r"[a-zA-Z][àâäãáçéèêíîïñóôöõúüßåæø]|[ÄÖÜÉÅäöüéå][a-z]")


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode):
            raise InputError.at(path, None, "this is a folder. Give the path of a file.")
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError.at(path, None, "there is no such file. Check the path.") from None
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError.at(path, None, f"the file cannot be read: {cause}.") from None
    if len(data) > limit:
        size = f"{limit >> 20} MiB" if limit >= 1 << 20 else f"{limit >> 10} KiB"
        raise InputError.at(path, None, f"the file is over the limit of {size}. Check that it is the right one.")
    return data


def read_text(path: Path, limit: int) -> str:
    return decode(read_bytes(path, limit), path)


def read_blocks(path: Path, size: int) -> Iterator[bytes]:
    """A large file as whole lines of UTF-8, each with a plain newline."""
    with path.open("rb") as file:
        data, rest = file.read(size), b""
        encoding = _encoding(data)
        wide = codecs.getincrementaldecoder(encoding)("replace") if encoding and encoding != "utf-8" else None
        while data:
            block, data = rest + (wide.decode(data).encode() if wide else data), file.read(size)
            if b"\r" in block:
                block = block.replace(b"\r", b"" if b"\n" in block else b"\n")
            block = block if data else block.rstrip(b"\x1a\0\n") + b"\n"
            end = block.rfind(b"\n") + 1
            if not end:
                raise InputError.at(path, None, "a line is too long for a table. Check that this is the right file.")
            block, rest = block[:end], block[end:]
            yield block if block.isascii() and b"\0" not in block else decode(block, path).encode()


def decode(data: bytes, path: Path) -> str:
    """Composed Unicode with plain newlines."""
    text = _decoded(data, path).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError.at(path, None, "this is not a text file. Save it as plain text, in UTF-8.")
    text = re.sub(r"\r+\n?", lambda m: "\n" if m[0][-1] == "\n" else "\n" * len(m[0]), text) if "\r" in text else text
    return unicodedata.normalize("NFC", text)


def _encoding(data: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    start = data[:400].rstrip(b"\0")
    if encoding is None and start.count(0) > len(start) // 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return encoding


def _decoded(data: bytes, path: Path) -> str:
    encoding = _encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding not in (None, "utf-8"):
            raise InputError.at(path, None, "the file is damaged or is not text. Save it again in UTF-8.") from None
    data = data.removeprefix(codecs.BOM_UTF8)
    # Mixed files come from pasting between editors, so lines that are good UTF-8 stay UTF-8.
    lines = data.splitlines(keepends=True)
    legacy = b"".join([line for line in lines if not line.isascii() and not _is_utf8(line)][:500])
    page = _code_page(legacy)
    return "".join(line.decode("utf-8" if _is_utf8(line) else page, "replace") for line in lines)


def _is_utf8(line: bytes) -> bool:
    try:
        line.decode()
    except UnicodeDecodeError:
        return False
    return True


def _code_page(sample: bytes) -> str:
    if re.search(rb"[\x80-\xff]{4}", sample):
        # Whole words outside ASCII: Cyrillic, Greek or East Asian. Statistics do well on those.
        from charset_normalizer import from_bytes

        pages = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950", "cp1252"]
        best = from_bytes(sample, cp_isolation=pages).best()
        if best:
            return best.encoding

    # A few stray bytes give statistics nothing to go on, but units and common accents do.
    def score(page: str) -> int:
        text = sample.decode(page, "replace")
        return 3 * len(_UNITS.findall(text)) + len(_LIKELY.findall(text)) - 5 * text.count("\ufffd")

    return max(_LATIN_PAGES, key=score)
