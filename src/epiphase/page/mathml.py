"""LaTeX as MathML, which a browser sets without scripts or fonts from the network."""

import re
from functools import cache
from html import unescape
from xml.etree import ElementTree

from latex2mathml.converter import convert_to_element
from markupsafe import Markup, escape

_NOTHING = " {} "
_ONE_UPRIGHT = re.compile(r"\\mathrm\{(\w)\}")  # which the library would set in italics


def typeset(line: list[dict[str, str]]) -> Markup:
    """A line of `model/typesetting.py`. Each part is set alone, since MathML breaks no lines."""
    html, before = Markup(), ""
    for part in line:
        latex = part.get("math", "")
        if not latex:
            html += escape(part["text"])
        else:
            # A sign is spaced as an operation only if something stands on each side of it.
            is_operation = (
                before and not before.endswith(("=", r"\langle")) and latex.startswith(("+", "-"))
            )
            padded = _NOTHING * bool(is_operation) + latex + _NOTHING * latex.endswith("=")
            html += Markup("<wbr>") * bool(before) + _mathml(padded)
        before = latex
    return html


@cache
def _mathml(latex: str) -> Markup:
    element = convert_to_element(_ONE_UPRIGHT.sub(r"\\text{\1}", latex))
    element.attrib = {"displaystyle": "true"}
    for node in element.iter():
        # The library's own writer would unescape everything, and so let text become markup.
        node.text = node.text and unescape(node.text)
        if node.tag == "mi" and node.text and "Α" <= node.text <= "Ω":
            node.set("mathvariant", "normal")  # as TeX sets Greek capitals
        if node.text == "1" and node.get("mathvariant") == "bold":
            node.text = "𝟏"  # of an indicator; browsers know no variant but the normal one
    return Markup(ElementTree.tostring(element, encoding="unicode", short_empty_elements=False))
