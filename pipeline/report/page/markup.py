"""HTML as a tree of elements. A string is always text, so a user's words never become markup."""

import re
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, tostring

Content = Element | str
# HTML forbids most control characters, and UTF-8 cannot hold half of a surrogate pair.
_NOT_TEXT = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def tag(name: str, /, *contents: Content, **attributes: str) -> Element:
    """Make an element. In an attribute's name, `_` stands for `-`, and `class_` for `class`.

    >>> to_text(tag("p", "a < b", tag("br"), class_="note"))
    '<p class="note">a &lt; b<br></p>'
    """
    element = Element(name)
    for key, value in attributes.items():
        element.set(key.rstrip("_").replace("_", "-"), value)
    for content in contents:
        if not isinstance(content, str):
            element.append(content)
        elif len(element):
            element[-1].tail = (element[-1].tail or "") + content
        else:
            element.text = (element.text or "") + content
    return element


def to_text(element: Element) -> str:
    """Write the element as HTML, with all its text escaped."""
    return _NOT_TEXT.sub(" ", tostring(element, encoding="unicode", method="html"))


def code(text: str) -> Element:
    return tag("code", text)


def definitions(
    headings: Sequence[str], rows: Iterable[Sequence[Content]], kind: str = ""
) -> Element:
    """A table whose first column names something. On a narrow screen, each row is a paragraph."""
    head = tag("tr", *(tag("th", heading, scope="col") for heading in headings))
    body = (
        tag("tr", tag("th", name, scope="row"), *(tag("td", entry) for entry in entries))
        for name, *entries in rows
    )
    return tag(
        "table", tag("thead", head), tag("tbody", *body), class_=f"definitions {kind}".strip()
    )
