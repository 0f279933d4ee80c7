"""Write a user's formula so that LaTeX is sure to compile it, without further packages."""

import re


def _commands(names: str) -> set[str]:
    return {f"\\{name}" for name in names.split()}


_WITHOUT_ARGUMENT = _commands(
    "alpha beta gamma delta epsilon varepsilon zeta eta theta vartheta iota kappa lambda mu nu xi "
    "pi varpi rho varrho sigma varsigma tau upsilon phi varphi chi psi omega "
    "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega "
    "pm mp times div cdot ast star circ bullet dagger oplus otimes odot cap cup setminus "
    "le leq ge geq ne neq ll gg approx sim simeq equiv propto in notin subset subseteq succeq "
    "preceq perp parallel mid to rightarrow leftarrow Rightarrow uparrow downarrow "
    "infty partial nabla ell prime top forall exists emptyset Re Im ldots cdots dots "
    "sum prod int min max sup inf lim arg log ln lg exp det sin cos tan Pr "
    "langle rangle lceil rceil lfloor rfloor vert Vert quad { } | % # _ , ; !"
) | {"\\ "}
_ARGUMENTS = {r"\frac": 2} | dict.fromkeys(
    _commands(
        "mathrm mathbf mathit mathsf mathtt mathcal hat widehat bar overline tilde widetilde vec "
        "dot ddot sqrt"
    ),
    1,
)
_CHARACTER = re.compile(r"[A-Za-z0-9+\-*/=<>()\[\]|.,:;!?]")
_TOKEN = re.compile(r"(\\[A-Za-z]+|\\.|\S)")


def _atom(tokens: list[str]) -> str:
    """Take one symbol, one group, or one command with its arguments from the start of `tokens`."""
    token = tokens.pop(0) if tokens else ""
    if token == "{":
        inside = _sequence(tokens)
        if tokens:
            return "{" + inside + tokens.pop(0)
    elif token in _ARGUMENTS and tokens[:1] != ["["]:
        return token + "".join(_argument(tokens) for _ in range(_ARGUMENTS[token]))
    elif token in _WITHOUT_ARGUMENT or _CHARACTER.fullmatch(token):
        return token
    raise ValueError(token)


def _argument(tokens: list[str]) -> str:
    r"""Put an argument in braces, since LaTeX stops at `f_\min`, which matplotlib accepts."""
    atom = _atom(tokens)
    return atom if atom.startswith("{") else f"{{{atom}}}"


def _sequence(tokens: list[str]) -> str:
    """Take everything up to the closing brace, or to the end."""
    text, scripts = "", ""
    while tokens and tokens[0] != "}":
        if tokens[0] not in ("_", "^", "'"):
            atom, scripts = _atom(tokens), ""
            ends_in_command = re.search(r"\\[A-Za-z]+$", text)
            text += " " * bool(ends_in_command and atom[0].isalpha()) + atom
            continue
        sign = tokens.pop(0)
        # A prime is a superscript too, which only more primes or a ^ may continue.
        repeats = "_" in scripts if sign == "_" else re.search(r"\^|'_", scripts)
        if repeats:
            raise ValueError(sign)
        scripts += sign
        text += sign if sign == "'" else sign + _argument(tokens)
    return text


def compilable(formula: str) -> str | None:
    r"""Return `$...$` as LaTeX, or None if it has more than the usual symbols and commands.

    For example, `$f_\min$` becomes `$f_{\min}$`, and `$\input{x}$` gives None.
    """
    tokens = _TOKEN.findall(formula[1:-1])
    try:
        text = _sequence(tokens)
    except ValueError:
        return None
    return None if tokens else f"${text}$"
