"""From characters to *tokens*: numbers, names, subscripts and signs. What is pasted in is read, or named."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from ..errors import InputError

MAX_LENGTH = 20_000
"""In characters. The equations of magnetohydrodynamics in three dimensions take a tenth of this."""
SHOWN = 100
"""Characters of a long line that a message shows."""

Span = tuple[int, int]
"""Of characters in a text, without the last."""


def slip(text: str, span: Span, message: str, kind: type[InputError] = InputError) -> InputError:
    """An error that shows the line, and a mark under the place."""
    start, end = span
    line_start = max(text.rfind(ending, 0, start) for ending in "\r\n") + 1
    line = re.split("[\r\n]", text[line_start:], maxsplit=1)[0]
    column = start - line_start
    first = max(min(column - SHOWN // 2, len(line) - SHOWN), 0)
    shown = "".join(letter if letter.isprintable() else " " for letter in line[first : first + SHOWN])
    mark = " " * (column - first) + "^" * max(min(end - start, len(shown) - column + first), 1)
    number = len(re.findall("\r\n|\r|\n", text[:line_start])) + 1
    error = kind(f"line {number}: {message}\n    {shown}\n    {mark}")
    vars(error)["_marked_text"] = text
    return error


def marked_text(error: InputError) -> str | None:
    """The text whose lines a `slip` counts. None for any other error."""
    return vars(error).get("_marked_text")


class Token(NamedTuple):
    kind: str
    """One of "number", "name", "subscript", "superscript", "sign" and "end", which closes a line."""
    text: str
    span: Span


SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
SUPERSCRIPT_MINUS = "\N{SUPERSCRIPT MINUS}"
SUBSCRIPTS = "\N{LATIN SUBSCRIPT SMALL LETTER X}\N{LATIN SUBSCRIPT SMALL LETTER T}"
LOOK_ALIKES = {
    **dict.fromkeys([0x2212, 0x2013, 0x2010, 0x2011, 0x2012], "-"),
    **dict.fromkeys([0x00D7, 0x00B7, 0x22C5, 0x2217, 0x2219], "*"),
    **dict.fromkeys([0x2215, 0x2044, 0x00F7], "/"),
    **dict.fromkeys([0x2223, 0x2502], "|"),
    **dict.fromkeys([0x00A0, 0xFEFF], " "),
    0x02C6: "^",
    0x2206: "\N{GREEK CAPITAL LETTER DELTA}",
    0x2028: "\n",
}
SPELLINGS = {"**": "^", ".^": "^", ".*": "*", "./": "/", "==": "=", "≤": "<=", "≥": ">=", "≔": ":="}

VARPI = "\N{GREEK PI SYMBOL}"
"""Unicode takes it for a form of pi, but no author means that number by it."""
LETTER = "A-Za-z\u0391-\u03a9\u03b1-\u03c9" + VARPI
SAME_LETTER = re.compile(r"MATHEMATICAL ITALIC|FULLWIDTH|PLANCK CONSTANT$|(MICRO|OHM|KELVIN) SIGN|SUBSCRIPT")
"""In the Unicode names of those forms of a letter that no author would use beside it for something else."""
SUBSCRIPT = rf"_\{{[ {LETTER}0-9]*\}}|[{SUBSCRIPTS}]+"
PATTERN = re.compile(
    "|".join(
        [
            r"(?P<space>[ \t]+|#[^\r\n]*|\.\.\.[ \t]*\r?\n)",
            r"(?P<end>[\r\n;])",
            r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)",
            rf"(?P<name>[{LETTER}](?:{SUBSCRIPT}|[{LETTER}0-9_])*)",
            rf"(?P<subscript>(?:{SUBSCRIPT}|_[{LETTER}0-9]*)+)",
            rf"(?P<superscript>{SUPERSCRIPT_MINUS}?[{SUPERSCRIPTS}]+)",
            r"(?P<sign>\*\*|\.[*/^]|[:<>=]=|[-+*/^=<>≤≥≔()\[\]{}|,.])",
        ]
    )
)
DERIVATIVES = "Write a derivative as a subscript, as in u_x, u_xxt or (u^2)_x."
NOT_READ = {
    "'\N{PRIME}\N{DOUBLE PRIME}\N{RIGHT SINGLE QUOTATION MARK}∂": DERIVATIVES,
    "∇": "Write the Laplacian as lap(u), and a gradient or a divergence with subscripts, as in (D*u_x)_x + (D*u_y)_y.",
    "\\$&": "LaTeX is not read. Write \\frac{a}{b} as a/b, and \\alpha as alpha.",
    "\a\b\f\v": "Python has made it from a backslash. LaTeX is not read: write \\alpha as alpha.",
    "√": "Write sqrt(...).",
    "%": "Start a comment with #.",
    "∫": "Integrals are not supported. Name one as a further unknown, as in v_x = u.",
    "\N{COMBINING MACRON}\N{COMBINING OVERLINE}†": "Write a complex conjugate as conj(u).",
    ":": "Name an expression with :=, as in p := a*v^2.",
}
"""What to write in place of each of some characters."""


def _plain(letter: str) -> str:
    """One character for one, so that a mark stays under its place. Italic and subscript forms become plain ones."""
    if letter.isascii() or letter in SUPERSCRIPTS + SUPERSCRIPT_MINUS + SUBSCRIPTS:
        return letter
    if _shape(letter) == VARPI:
        return VARPI
    normal = unicodedata.normalize("NFKC", letter)
    is_raised = unicodedata.decomposition(letter).startswith("<super>")
    is_lowered = unicodedata.decomposition(letter).startswith("<sub>") and not normal.isdigit()
    return (letter if len(normal) > 1 or is_raised or is_lowered else normal).translate(LOOK_ALIKES)


def _shape(letter: str) -> str:
    """The letter as a reader sees it. An italic u is a u. A bold one is not, nor is one form of phi the other."""
    codes = unicodedata.decomposition(letter).split()
    is_same = codes and SAME_LETTER.search(unicodedata.name(letter, ""))
    return chr(int(codes[-1], 16)) if is_same else letter


def spelt_out(name: str) -> str:
    """With Greek letters by their names, so that both spellings mean one thing."""

    def spelt(letter: str) -> str:
        if letter == VARPI:
            return "varpi"
        words = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split()
        if words[:1] != ["GREEK"]:
            return letter
        return words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()

    return name if name.isascii() else "".join(spelt(_plain(letter)) for letter in name)


def tokens(text: str) -> Iterator[Token]:
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"a text of {len(text):,} characters is beyond the limit of {MAX_LENGTH:,}. "
            "Name repeated parts with :=, or write a System of functions."
        )
    plain = "".join(map(_plain, text))
    place = 0
    shapes: dict[str, set[str]] = {}
    while place < len(plain):
        match = PATTERN.match(plain, place)
        if match is None:
            raise _unreadable(text, place)
        place = match.end()
        if match.lastgroup == "name":
            _refuse_look_alike(text, match.span(), shapes)
        if match.lastgroup != "space":
            yield Token(str(match.lastgroup), _spelling(str(match.lastgroup), match[0]), match.span())
    last = len(text.rstrip())
    yield Token("end", "", (last, last + 1))


def _refuse_look_alike(text: str, span: Span, shapes: dict[str, set[str]]) -> None:
    """Two names that look different must not be read as one. `shapes` collects the looks of each name so far.

    A Greek letter may stand beside its name in Latin letters, whichever form it has.
    """
    typed = re.sub(f"[{SUBSCRIPTS}]+|[{{}} ]", "", text[slice(*span)])
    shape = re.sub("(_[txyz]+)+$", "", "".join(map(_shape, typed)))
    name = spelt_out(shape)
    others = [own for own in shapes.get(name, ()) if own != shape and not _is_letter_and_name(own, shape)]
    if others:
        raise slip(
            text,
            span,
            f"{shape} and {min(others)} look different, but both are read as {name}. If they are one thing, type it in "
            f"one way. Otherwise rename one, as in var{name}.",
        )
    shapes.setdefault(name, set()).add(shape)


def _is_letter_and_name(first: str, second: str) -> bool:
    is_greek = all(own.isascii() or unicodedata.name(own, "").startswith("GREEK") for own in first + second)
    return is_greek and (first.isascii() or second.isascii())


def _spelling(kind: str, typed: str) -> str:
    if kind == "superscript":
        return unicodedata.normalize("NFKC", typed).translate(LOOK_ALIKES)
    if kind in ("name", "subscript"):
        lowered = re.sub(f"[{SUBSCRIPTS}]+", lambda own: "_" + unicodedata.normalize("NFKC", own[0]), typed)
        return spelt_out(re.sub("[{} ]", "", lowered))
    return SPELLINGS.get(typed, typed)


def _unreadable(text: str, place: int) -> InputError:
    letter = text[place]
    name = unicodedata.name(letter, f"with the code {ord(letter)}").lower()
    advice = "Retype it with Latin or Greek letters, digits, brackets and + - * / ^."
    advice = next((own for letters, own in NOT_READ.items() if letter in letters), advice)
    return slip(text, (place, place + 1), f"the character {letter!r} ({name}) is not read. {advice}")
