"""A Sphinx extension that writes formulas as MathML, which browsers show without any script.

Sphinx's default loads MathJax from a network. The converter here comes with docutils. It refuses
the LaTeX that it does not know, so a mistyped formula fails the build.
"""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import functions, tex2mathml
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

logger = logging.getLogger(__name__)

BETTER_SIGNS = {"'": "\N{PRIME}", "\N{MODIFIER LETTER MACRON}": "\N{MACRON}"}
THIN_SPACE = "0.17em"
APPLY_FUNCTION = "\N{FUNCTION APPLICATION}"  # an invisible operator, which follows log or sin


def _space_as_latex_does(row: Element) -> None:
    """Mend the spaces, signs and heights among the children of `row`."""
    parts = [part for part in row if part.text != APPLY_FUNCTION]
    for before, part, after in zip([None, *parts], parts, [*parts[1:], None], strict=False):
        name = part[0].text if part.tag in ("msub", "msup") else part.text
        if name in functions and part.tag != "mtext":  # as in 20 log d
            left = THIN_SPACE if before is not None and before.tag != "mo" else "0"
            right = THIN_SPACE if after is not None and after.tag not in ("mo", "mrow") else "0"
            part.set("style", f"padding: 0 {right} 0 {left}")
        if part.tag != "mo":
            continue
        if name in ("/", "|", "‖", "'") or "minsize" in part.attrib:
            part.attrib |= {"lspace": "0", "rspace": "0"}
        if name in ("max", "min"):
            part.attrib |= {"lspace": THIN_SPACE, "rspace": "0.1em"}
        part.text = BETTER_SIGNS.get(name, name)
        # Only \left, \right and the like, which open and close a row, may stretch a bracket.
        if name in ("|", "‖", "{", "}") and not (row.tag == "mrow" and None in (before, after)):
            part.set("stretchy", "false")


def _place_scripts(element: Element) -> None:
    """Put a brace's label under it, and the index of a symbol with an accent beside it."""
    if element.tag == "msub" and element[0].tag == "munder" and element[0][1].text == "⏟":
        element.tag = "munder"
    if element.tag == "munderover" and element[0].tag != "mo" and element[2].tag == "mo":
        symbol, index, accent = element
        accented = Element("mover", accent="true")
        accented.extend([symbol, accent])
        element.tag, element[:] = "msub", [accented, index]


def to_mathml(latex: str, displayed: bool) -> str:
    """Convert a formula, or raise a MathError."""
    # The converter lets these mistakes pass.
    braces = re.sub(r"\\.", "", latex)
    if braces.count("{") != braces.count("}") or latex.count(r"\begin") != latex.count(r"\end"):
        raise MathError("A brace or an environment is not closed.")
    # Pages write \lt and \gt, which GitHub cannot mistake for HTML.
    latex = re.sub(r"\\([lg])t(?![a-zA-Z])", lambda sign: "<" if sign[1] == "l" else ">", latex)
    try:
        mathml = tex2mathml(latex, as_block=displayed)
    except (AttributeError, IndexError, TypeError) as error:  # as from a misplaced & or _
        raise MathError("It is malformed.") from error
    mathml = mathml.replace("&ApplyFunction;", APPLY_FUNCTION)  # XML does not know the name.
    formula = ElementTree.fromstring(re.sub(r' xmlns="[^"]*"|(?<=>)\n *', "", mathml))
    for element in list(formula.iter()):
        _place_scripts(element)
        _space_as_latex_does(element)
    return ElementTree.tostring(formula, encoding="unicode", short_empty_elements=False)


def write_formula(translator: HTML5Translator, node: nodes.math | nodes.math_block) -> None:
    """Add a formula to the page that is being written."""
    displayed = isinstance(node, nodes.math_block)
    try:
        mathml = to_mathml(node.astext(), displayed)
    except MathError as error:
        logger.warning("cannot convert the formula %s: %s", node.astext(), error, location=node)
    else:
        translator.body.append(f'<div class="formula">{mathml}</div>\n' if displayed else mathml)
    raise nodes.SkipNode


def attach_punctuation(_app: Sphinx, page: nodes.document, _name: str) -> None:
    """Keep a formula with the comma or full stop after it, which could otherwise start a line."""
    for formula in list(page.findall(nodes.math)):
        siblings = formula.parent.children
        at = siblings.index(formula)
        text = siblings[at + 1] if at + 1 < len(siblings) else None
        if isinstance(text, nodes.Text) and text.startswith(tuple(".,;:)")):
            joined = nodes.inline("", "", formula, nodes.Text(text[0]), classes=["unbroken"])
            text.parent[at : at + 2] = [joined, nodes.Text(text[1:])]


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-resolved", attach_punctuation)
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    return {"parallel_read_safe": True}
