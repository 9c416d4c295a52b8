"""How the text of an OpenDocument file looks, by its styles and what lies behind it."""

import re
from functools import cache
from typing import NamedTuple

from stream.documents.archive import Element, attribute, tag_of
from stream.documents.visibility import (
    CLEAR,
    WHITE,
    Colour,
    Floats,
    Look,
    hex_colour,
    is_paint,
    over,
    points_of,
    squeezed,
)

Properties = dict[str, str]

_FAMILIES = {
    "p": "paragraph",
    "h": "paragraph",
    "span": "text",
    "a": "text",
    "section": "section",
    **{name: name for name in ("table", "table-row", "table-cell")},
}
_SIZES = ("font-size", "font-size-asian", "font-size-complex")
_NOT_WESTERN = re.compile("[\u0590-\u1cff\u2e80-\U0003ffff]")  # which may have a size of its own
_NO_SHAPES = ("a", "g", "text-box", "image", "object", "enhanced-geometry", "equation", "handle", "line", "connector")


def is_drawing(element: Element) -> bool:
    return ":drawing:" in str(element.tag)


def _share(percent: str | None) -> float:
    share = points_of(percent, em=1)
    return 1 if share is None else share


def _properties(*groups: Element) -> Properties:
    found = {key.rpartition("}")[2]: value for group in groups for key, value in group.items()}
    for image in (image for group in groups for image in group.iterfind("{*}background-image")):
        found["background-image"] = "picture" if len(image) or attribute(image, "href") else ""
    if "color" in found:
        found.setdefault("use-window-font-color", "false")
        found.setdefault("opacity", "100%")  # LibreOffice gives the automatic colour 0%, which must not be inherited
    if "background-color" in found and "fill" not in found:
        found["fill"] = ""  # so that it goes over a parent's
    return found


def _fill(properties: Properties) -> Colour | None:
    way, plain = properties.get("fill"), properties.get("background-color", "transparent")
    if properties.get("background-image") or (way and way not in ("none", "solid")):
        return None
    if way == "solid":
        colour = hex_colour(properties.get("fill-color", plain))
        return colour and colour.faded(_share(properties.get("opacity")))
    colour = CLEAR if plain == "transparent" else hex_colour(plain)
    if way == "none" and colour != CLEAR:  # programs differ on which of them counts
        return None
    return colour and colour.faded(1 - _share(properties.get("background-transparency", "0%")))


def _with_letters(outer: Properties, inner: Properties) -> Properties:
    sizes = {
        name: f"{points_of(inner[name], points_of(outer.get(name)) or 12) or 12:f}pt"
        for name in _SIZES
        if name in inner
    }
    return outer | inner | sizes


class Setting(NamedTuple):
    """What an element gives the text within it."""

    behind: Colour | None
    letters: Properties
    is_hidden: bool = False  # whatever the text's own style says

    def look_of(self, text: str) -> Look:
        has = self.letters.get
        has_effects = has("text-shadow", "none") != "none" or has("font-relief", "none") != "none"
        ink = None if has_effects or has("use-window-font-color") == "true" else hex_colour(has("color"))
        ink = ink and ink.faded(_share(has("opacity")))
        points = max(points_of(has(name)) or 12 for name in (_SIZES if _NOT_WESTERN.search(text) else _SIZES[:1]))
        behind = over(_fill({"background-color": has("background-color", "transparent")}), self.behind)
        is_hidden = self.is_hidden or has("display") == "none"
        return Look(ink, behind, squeezed(points, 100 * _share(has("text-scale"))), is_hidden)


class _Sheet:
    """The common styles, and the automatic ones of one part."""

    def __init__(self, common: Element, part: Element) -> None:
        styles = [*common.iterfind("{*}styles/{*}style"), *part.iterfind("*/{*}style")]
        self._styles = {(attribute(style, "family"), attribute(style, "name")): style for style in styles}
        self._defaults = {attribute(style, "family"): style for style in common.iterfind("*/{*}default-style")}
        self._found = cache(self._inherited)

    def _inherited(self, family: str, name: str | None, of_letters: bool) -> Properties:
        lineage: dict[Element, None] = {}
        while (style := self._styles.get((family, name), self._styles.get((None, name)))) is not None:
            if style in lineage:
                break
            lineage[style] = None
            name = attribute(style, "parent-style-name")
        found: Properties = {}
        defaults = [self._defaults[family]] if family in self._defaults else []
        for style in (*defaults, *reversed(lineage)):
            groups = (group for group in style if (tag_of(group) == "text-properties") == of_letters)
            own = _properties(*groups)
            found = _with_letters(found, own) if of_letters and family == "paragraph" else found | own
        return found

    def properties(self, element: Element, of_letters: bool = False) -> Properties:
        family = "graphic" if is_drawing(element) else _FAMILIES.get(tag_of(element))
        return self._found(family, attribute(element, "style-name"), of_letters) if family else {}

    def page(self, name: str | None) -> Properties:
        return self._found("drawing-page", name, False)

    def fill(self, element: Element) -> Colour | None:
        if not is_drawing(element):
            return _fill(self.properties(element))
        if tag_of(element) in _NO_SHAPES:
            return CLEAR
        if tag_of(element) == "frame":
            return None if element.find("{*}image") is not None else _fill(self.properties(element))
        return _fill({"fill": "unknown"} | {key: value for key, value in self.properties(element).items() if value})

    def lies_with_the_text(self, shape: Element) -> bool:
        """A picture or a fill, around which the text does not flow."""
        if not is_drawing(shape) or attribute(shape, "anchor-type") == "as-char" or not is_paint(self.fill(shape)):
            return False
        return self.properties(shape).get("wrap", "run-through") == "run-through"


class Styles:
    def __init__(self, content: Element, common: Element, body: Element) -> None:
        self._sheet, of_pages = _Sheet(common, content), _Sheet(common, common)
        self.on_paper = Setting(_paper(common, of_pages), {})
        floats = Floats()
        for shape in filter(of_pages.lies_with_the_text, common.iterfind("{*}master-styles//*")):
            floats.add_to_every_page(sum(points_of(attribute(shape, name)) or 0 for name in ("y", "height")))
        self._has_paint = False
        places = []
        for element in body.iter():
            self._has_paint |= is_paint(self._sheet.fill(element))
            if self._sheet.properties(element).get("break-before") == "page":
                floats.turn_page()
            if self._sheet.lies_with_the_text(element):
                floats.add()
                if attribute(element, "anchor-page-number") not in (None, "1"):
                    floats.add_to_every_page()
            if tag_of(element) in ("p", "h"):
                places.append((element, floats.place))
            floats.place += len(element.text or "") + len(element.tail or "")
        self._covered = {paragraph for paragraph, place in places if floats.cover(place)}

    def within(self, element: Element, outside: Setting) -> Setting:
        behind, letters = outside.behind, _with_letters(outside.letters, self._sheet.properties(element, True))
        is_hidden = outside.is_hidden or attribute(element, "display") == "none"
        if is_drawing(element):
            behind = None if self._has_paint and tag_of(element) not in _NO_SHAPES else behind
            letters = {}
        elif tag_of(element) in ("p", "h"):
            behind = None if element in self._covered else behind
            is_hidden |= any(attribute(one, "is-hidden") == "true" for one in element.iterfind("{*}hidden-paragraph"))
        return Setting(over(self._sheet.fill(element), behind), letters, is_hidden)


def _paper(common: Element, sheet: _Sheet) -> Colour | None:
    """None if the kinds of pages differ in it."""
    layouts = {attribute(layout, "name"): layout for layout in common.iterfind("*/{*}page-layout")}
    fills = set()
    for page in common.iterfind("*/{*}master-page"):
        layout = layouts.get(attribute(page, "page-layout-name"), page)
        drawn = over(_fill(sheet.page(attribute(page, "style-name"))), WHITE)
        fills |= {over(_fill(_properties(group)), drawn) for group in layout.iterfind("{*}page-layout-properties")}
    return None if len(fills) > 1 else next(iter(fills), WHITE)
