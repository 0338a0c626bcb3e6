"""What draw.io knows of its shapes and leaves out of plain SVG: their labels, their stencils and their layers."""

import base64
import re
import zlib
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

_STENCIL = re.compile(r"mxgraph\.floorplan\.(wall|window|room|door|opening)")
_SHAPES = {"rect", "path", "ellipse", "circle", "line", "polygon", "polyline"}
_LARGEST = 2**26  # bytes of a diagram, once unpacked


def name_shapes(root: Element) -> None:
    """Give each shape its label as a name, and take the labels out. An SVG from another program stays as it is."""
    older = root.get("viewBox", "").startswith("-0.5 -0.5 ") or root.get("content", "").startswith("<mxfile")
    if not (older or any("data-cell-id" in each.attrib for each in root.iter("g"))):
        return
    stencils, layers = _diagram(root.get("content", ""))
    for parent in list(root.iter("g")):
        cell = parent.get("data-cell-id", "")
        if name := stencils.get(cell) or layers.get(cell):
            parent.set("data-name", name)
        drawn: list[Element] = []  # a label follows its shape, in the group of its cell if there is one
        for child in list(parent):
            if "data-cell-id" in child.attrib or any(each.tag in _SHAPES for each in child.iter()):
                drawn = [*drawn, child] if cell else [child]
            elif label := _label(child):
                for shape in drawn if cell not in stencils else ():
                    shape.attrib.setdefault("data-name", label)
                parent.remove(child)
                drawn = []
    for parent in list(root.iter()):  # the frames of text boxes
        parent[:] = [each for each in parent if not each.get("fill") == each.get("stroke") == "none"]


def _label(element: Element) -> str:
    """Its text. Labels come as HTML, followed by plain text or a picture for programs that cannot show that."""
    found = [*element.iter("foreignObject")] or [*element.iter("text")]
    return " ".join(" ".join(text for each in found for text in each.itertext()).split())


def _diagram(content: str) -> tuple[dict[str, str], dict[str, str]]:
    """By cell, from the copy of the diagram that an export may hold: "wall" or "door", and the names of layers."""
    try:
        model = ElementTree.fromstring(content)
        for page in list(model.iter("diagram")):
            if not len(page):
                packed = zlib.decompressobj(-15).decompress(base64.b64decode(page.text or ""), _LARGEST)
                page.append(ElementTree.fromstring(unquote(packed.decode())))
    except (ElementTree.ParseError, ValueError, zlib.error):
        return {}, {}
    stencils, layers = {}, {}
    for page in model.iter("root"):
        for outer in page:  # a cell with data of its own is wrapped in an element that has its id and label
            cell, key = next(outer.iter("mxCell"), outer), outer.get("id", "")
            if stencil := _STENCIL.search(cell.get("style", "")):
                stencils[key] = "door" if stencil[1] in ("door", "opening") else "wall"
            elif cell.get("parent") == page[0].get("id") and (name := outer.get("value") or outer.get("label")):
                layers[key] = name
    return stencils, layers
