"""Names and prose inside LaTeX. Whatever a user typed stays text."""

import re
import unicodedata

_SPECIAL = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': "''", "[": "{[}", "]": "{]}",
    "–": "--", "—": "---", "−": "$-$", "∞": r"$\infty$", "≤": r"$\le$", "≥": r"$\ge$", "±": r"$\pm$",
    "×": r"$\times$", "…": r"\ldots{}", "→": r"$\to$", "≈": r"$\approx$", "≠": r"$\ne$", "·": r"$\cdot$",
    "‘": "`", "’": "'", "“": "``", "”": "''", "«": "``", "»": "''", "№": "No.",
} | {sign: "\\" + sign for sign in "_%&#${}"}  # fmt: skip

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon "
    "phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
GREEK = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _GREEK_NAMES.split(), strict=True))

CYRILLIC = re.compile("[А-яЁёЄєІіЇїҐґЎў]")


def text(words: str) -> str:
    """`words` for LaTeX's text mode."""

    def character(c: str) -> str:
        if c in _SPECIAL:
            return _SPECIAL[c]
        if c in GREEK:
            return f"$\\{GREEK[c]}$"
        if c.isspace():
            return " "
        if " " <= c <= "~" or CYRILLIC.match(c) or ("À" <= c <= "ÿ" and c not in "ÐÞðþ×÷"):
            return c
        base = unicodedata.normalize("NFKD", c)[0]
        return base if base.isascii() and base.isalnum() else f"(U+{ord(c):04X})"

    return "".join(map(character, words))


def name(word: str) -> str:
    """A symbol's name for LaTeX's math mode: a letter with an index as usual, anything else as text."""

    def letter(part: str) -> str | None:
        part = GREEK.get(part, part)
        if part in GREEK.values():
            return "\\" + part
        return part if re.fullmatch("[A-Za-z]|[0-9]+", part) else None

    if word.endswith("'") and len(word) > 1:
        return f"{{{name(word[:-1])}}}'" if "_" in name(word[:-1]) else name(word[:-1]) + "'"
    whole = letter(word)
    if whole:
        return whole
    split = re.fullmatch(r"([^\W\d_]+)(?:_([^\W_]+)|([0-9]+))", word)
    head = letter(split[1]) if split else None
    if split and head:
        index = split[2] or split[3]
        return f"{head}_{{{letter(index) or name(index)}}}"
    return rf"\text{{{text(word)}}}"
