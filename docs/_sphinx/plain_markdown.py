"""A Sphinx extension for pages without directives: it makes the navigation, and checks addresses.

Sphinx itself reports broken links, broken anchors, missing images and pages outside the navigation.
"""

import re
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util import logging

logger = logging.getLogger(__name__)


def add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """Turn each section of index.md whose bullets start with links into a part of the sidebar."""
    if page != app.config.root_doc:
        return
    for heading, text in re.findall(r"(?ms)^## ([^\n]+)(.*?)(?=^## |\Z)", source[0]):
        if links := re.findall(r"(?m)^- \[([^\]]+)\]\(([\w/-]+)\.md\)", text):
            entries = "".join(f"{title.replace('`', '')} <{name}>\n" for title, name in links)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {heading}\n\n{entries}```\n"


def check_addresses(app: Sphinx, page: nodes.document) -> None:
    """Report the images and links that Sphinx accepts, but that would not work in the site."""
    for image in page.findall(nodes.image):
        if "//" in image["uri"]:
            logger.warning("the image %s needs a network", image["uri"], location=image)
    for link in page.findall(addnodes.download_reference):
        _, file = app.env.relfn2path(link["reftarget"])
        if not Path(file).resolve().is_relative_to(app.srcdir):
            logger.warning("the link to %s leaves the manual", link["reftarget"], location=link)
    for html in page.findall(nodes.raw):
        if address := re.search(r"\b(?:src|href)=\S+", html.astext()):
            remedy = "Write a Markdown link, or an <img> by itself."
            logger.warning("cannot check %s in HTML. %s", address[0], remedy, location=html)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", add_navigation)
    app.connect("doctree-read", check_addresses)
    return {"parallel_read_safe": True}
