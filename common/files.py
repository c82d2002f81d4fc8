"""The one place where users' files are read and decoded, and output is written whole."""

import codecs
import locale
import logging
import os
import re
import secrets
import stat
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from diecam.errors import InputError

StrPath = str | os.PathLike[str]

log = logging.getLogger("diecam")

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NON_LATIN_PAGES = ["cp1251", "cp1253", "cp932", "gbk", "cp949", "cp950"]


def read_bytes(path: StrPath, max_bytes: int) -> bytes:
    """A whole file. One that is larger than `max_bytes` is refused without being read."""
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError(f"{file}: is a folder. Give the path of a file.")
        if file.stat().st_size <= max_bytes:
            with file.open("rb") as stream:
                data = stream.read(max_bytes + 1)  # a pipe states no size
            if len(data) <= max_bytes:
                return data
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror}). Check the path.") from error
    raise InputError(
        f"{file}: is larger than the limit of {max_bytes / 2**20:g} MiB. "
        "Check that it is the right file, or use fewer points."
    )


def read_text(path: StrPath, max_bytes: int) -> str:
    """A text file in any common encoding, with LF line ends."""
    return decode(read_bytes(path, max_bytes), str(path))


def decode(data: bytes, source: str) -> str:
    """Text as editors and spreadsheets save it. A guessed code page is logged as a notice."""
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{source}: byte {error.start} is not valid {encoding.upper()}. "
                "Give a text file, saved as UTF-8."
            ) from error
        encoding = _guess_code_page(data)
        text = data.decode(encoding, errors="replace")
        if "\0" not in text:
            log.warning(
                "%s is not UTF-8 and was read as %s. If a name looks wrong, save it as UTF-8.",
                source,
                encoding,
            )
    if "\0" in text:
        raise InputError(f"{source}: is not a text file. Give a text file, saved as UTF-8.")
    # Ctrl-Z ends files that DOS tools wrote.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero half of every ASCII character.
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _guess_code_page(data: bytes) -> str:
    own = codecs.lookup(locale.getencoding()).name
    if own.startswith("cp"):
        return own  # on Windows, the user's own code page is the best evidence
    # Latin alphabets have accents here and there; other scripts have whole words of high bytes.
    words = re.findall(rb"[\x80-\xff]{4,}", data[:65536])
    if not words:
        return "cp1252"
    sample = b" ".join(words)
    if re.fullmatch(r"[\u0400-\u0491 ]+", cyrillic := sample.decode("cp1251", "replace")) and all(
        word[1:].islower() or word.isupper() for word in cyrillic.split()
    ):
        return "cp1251"
    from charset_normalizer import from_bytes

    lines = b"\n".join(line for line in data[:65536].splitlines() if not line.isascii())
    best = from_bytes(lines, cp_isolation=_NON_LATIN_PAGES).best()
    return best.encoding if best else "cp1252"


@contextmanager
def open_whole(path: StrPath) -> Iterator[BinaryIO]:
    """A stream whose content becomes `path` only if the block ends without an error."""
    target = Path(path)
    draft = None
    try:
        if target.is_dir():
            raise InputError(f"{target}: is a folder. Give the name of a file to write.")
        if target.exists() and not stat.S_ISREG(target.stat().st_mode):
            with target.open("wb") as stream:  # a pipe or a device cannot be replaced
                yield stream
            return
        real = target.resolve()
        real.parent.mkdir(parents=True, exist_ok=True)
        if real.exists():
            real.open("r+b").close()  # fail before any work if it is read-only or locked
        draft = real.with_name(f".diecam-{secrets.token_hex(6)}.tmp")
        with draft.open("xb") as stream:
            yield stream
        draft.replace(real)
    except OSError as error:
        raise InputError(
            f"{target}: cannot be written ({error.strerror}). "
            "Close any program that has it open, or choose another place."
        ) from error
    finally:
        if draft:
            with suppress(OSError):
                draft.unlink()


def write_whole(path: StrPath, content: str | bytes) -> None:
    """Write one file, whole or not at all. Text is UTF-8, with its line ends as given."""
    write_all({Path(path): content})


def write_all(files: Mapping[Path, str | bytes]) -> None:
    """Write several files. None is replaced until all of them have been drafted."""
    with ExitStack() as drafts:
        for path, content in files.items():
            stream = drafts.enter_context(open_whole(path))
            stream.write(content.encode() if isinstance(content, str) else content)
            stream.flush()


def refuse_overwrite(source: StrPath, *targets: StrPath) -> None:
    """Refuse to write output over the file that it is made from."""
    for target in targets:
        with suppress(OSError):
            if Path(target).samefile(source):
                raise InputError(f"{target}: is the input file. Give the output another name.")


def cell_text(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def csv_header(names: Iterable[str]) -> str:
    """One CSV line of column names, which may hold users' text."""
    # Where the list separator is a semicolon, a spreadsheet splits a name there, even in quotes.
    cells = (";".join(map(cell_text, name.split(";"))) for name in names)
    quoted = ('"' + c.replace('"', '""') + '"' if re.search(r'[",;\n]', c) else c for c in cells)
    return ",".join(quoted) + "\n"


def csv_rows(columns: Iterable[Sequence[float]]) -> str:
    """CSV lines whose numbers round-trip a double, in any locale. Columns hold Python numbers."""
    rows = zip(*columns, strict=True)
    return "".join(",".join(repr(value + 0) for value in row) + "\n" for row in rows)  # no -0.0


def csv_text(columns: Mapping[str, Sequence[float]]) -> str:
    """A whole CSV file: the header, then the rows."""
    return csv_header(columns) + csv_rows(columns.values())
