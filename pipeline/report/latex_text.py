"""Write any text so that LaTeX prints it as it is, without further packages."""

import re
import unicodedata

from pipeline.report.display import printable

_SPECIAL = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    # After the end of a row, LaTeX would read `[` and `*` as options.
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"{\ttfamily\char34}",
    "–": "--{}",
    "—": "---{}",
    "‘": "{`}",
    "’": "{'}",
    "“": "{``}",
    "”": "{''}",
    "…": r"\dots{}",
    "°": r"\textdegree{}",
    "€": r"\texteuro{}",
    "−": "$-$",
    **{"²": "$^2$", "³": "$^3$", "¹": "$^1$"},
    **{"ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}"},
    **{"ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "ı": r"\i{}"},
}

_SYMBOLS = (
    "± pm × times · cdot ≤ leq ≥ geq ≠ neq ≈ approx ∞ infty → to \N{MICRO SIGN} mu "
    "α alpha β beta γ gamma δ delta ε varepsilon ζ zeta η eta θ theta ι iota κ kappa λ lambda "
    "μ mu ν nu ξ xi π pi ρ rho σ sigma τ tau υ upsilon φ varphi χ chi ψ psi ω omega "
    "Γ Gamma Δ Delta Θ Theta Λ Lambda Ξ Xi Π Pi Σ Sigma Υ Upsilon Φ Phi Ψ Psi Ω Omega"
)
_MATH = dict(re.findall(r"(\S) ([a-zA-Z]+)", _SYMBOLS))

# The combining marks of Unicode that every font encoding of LaTeX can set.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


def _character(character: str) -> str:
    if character in _SPECIAL:
        return _SPECIAL[character]
    if character in _MATH:
        return f"$\\{_MATH[character]}$"
    if character.isascii():
        return character
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    # pdfLaTeX stops at such a character. Only LuaLaTeX and XeLaTeX define \Umathchar.
    return rf"\ifdefined\Umathchar {character}\else{{[U+{ord(character):04X}]}}\fi{{}}"


def escaped(text: str) -> str:
    r"""Return LaTeX that prints `text` on one line. pdfLaTeX shows other scripts as code points.

    For example, `5% of my_scheme` becomes `5\% of my\_scheme`.
    """
    text = unicodedata.normalize("NFC", printable(text))
    # LaTeX would join a repeated hyphen, comma or apostrophe into another character.
    parts = re.split(r"(?<=[-,'])(?=[-,'])", text)
    return "{}".join("".join(map(_character, part)) for part in parts)


def math(numbers: str) -> str:
    r"""Set what `interval` or `between` wrote, as in `$1.2{\times}10^{7} \pm 3.0$`."""
    if numbers == "n/a":
        return numbers
    numbers = re.sub(r"e\+?(-?)0*(\d+)", r"{\\times}10^{\1\2}", numbers)
    return "$" + numbers.replace("±", r"{}\pm") + "$"
