"""How the text of each element of a web page looks."""

import re
from collections import ChainMap
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import tinycss2
from tinycss2.color4 import parse_color

from stream.documents.archive import Element
from stream.documents.style_sheets import Style, StyleSheets
from stream.documents.visibility import BLACK, CLEAR, Colour, Look, is_paint, over, points_of

_PICTURES = ("img", "svg", "video", "canvas", "object", "embed")
_INLINE = frozenset(("span", "a", "b", "i", "u", "em", "strong", "font", "small", "sub", "sup", "code", "label"))
_ON_OWN_LINES = ("block", "flex", "grid", "flow-root", "list-item", "table", "table-row")
_AS_THE_PARENT = ("inherit", "unset", "currentcolor")
_DARK_SCHEMES = ("dark", "only dark", "dark only")
_NO_FILL = ("none", "initial", "unset", "inherit", "0", "0 0")
_EFFECTS_ON_LETTERS = ("text-shadow", "-webkit-text-stroke", "-webkit-text-stroke-width", "filter", "mix-blend-mode")
_VARIABLE = re.compile(r"var\(\s*(?P<name>--[\w-]+)\s*(?:,(?P<default>[^()]*))?\)")
_LONGEST_VALUE = 1000  # characters, since variables may multiply each other
_CLIPPED_AWAY = re.compile(r"rect\((?:[01](?:px)?[\s,]*){4}\)|inset\((?:[5-9]\d|100)%\)|circle\(0(?:px|%)?\)")
_SCALED_AWAY = re.compile(r"scale[xy]?\(0(?:\.0\d*)?[,)]")
_OFF_SCREEN = 700  # points before the page's start. Some columns are pulled back by less.
_FAR_AWAY = 3000  # points to the right
_MEDIUM = 12  # points


@lru_cache(maxsize=1024)
def _colour(value: str) -> Colour | None:
    """The first colour in it."""
    with suppress(ValueError):
        for found in map(parse_color, tinycss2.parse_component_value_list(value)):
            if getattr(found, "space", None) in ("srgb", "hsl", "hwb"):
                return Colour(*(min(max(part, 0), 1) for part in found.to("srgb")))
    return None


def _has(style: Style, name: str) -> bool:
    return style.get(name, "none") not in ("none", "normal", "initial", "unset", "inherit", "0", "0px", "auto")


def _fill(style: Style) -> Colour | None:
    if _has(style, "background-image") or "inset" in style.get("box-shadow", ""):
        return None
    value = style.get("background-color", "none")
    return CLEAR if value in _NO_FILL else _colour(value)


def _is_lifted(style: Style) -> bool:
    """Out of its place among its neighbours, so that it may lie over them or under them."""
    is_pulled = any(style.get(name, "").startswith("-") for name in ("margin", "margin-top", "margin-bottom", "top"))
    return is_pulled or style.get("position") in ("absolute", "fixed") or "grid-area" in style


def _is_out_of_sight(element: Element, style: Style, em: float) -> bool:
    def length(name: str) -> float | None:
        value = style.get(name, "")
        return None if value.endswith("%") and value != "0%" else points_of(value.replace("rem", "em"), em)

    if style.get("display") == "none" or style.get("content-visibility") == "hidden":
        return True
    is_placed = style.get("position") in ("absolute", "fixed")
    moves = ("left", "top", "right") if is_placed or style.get("position") == "relative" else ()
    is_box = is_placed or style.get("display", "inline" if element.tag in _INLINE else "block") != "inline"
    if any((length(name) or 0) < -_OFF_SCREEN for name in (*moves, "margin-left", *["text-indent"] * is_box)):
        return True
    if is_placed and ((length("left") or 0) > _FAR_AWAY or _CLIPPED_AWAY.match(style.get("clip", ""))):
        return True
    if _CLIPPED_AWAY.match(style.get("clip-path", "")) or (is_box and _SCALED_AWAY.search(style.get("transform", ""))):
        return True
    is_padded = any(_has(style, name) for name in ("padding", "padding-top", "padding-bottom"))
    is_cropped = style.get("overflow") in ("hidden", "clip") and element.tag not in ("td", "th", "tr", "table", "body")
    sizes = map(length, ("height", "max-height", "width", "max-width"))
    return is_box and is_cropped and not is_padded and any(size is not None and size <= 1 for size in sizes)


def _filled_in(style: Style, variables: ChainMap[str, str]) -> Style:
    def value_of(found: re.Match[str]) -> str:
        return variables.get(found["name"]) or (found["default"] or "unknown").strip()

    return {
        name: _VARIABLE.sub(value_of, value)[:_LONGEST_VALUE] if "var(" in value else value
        for name, value in style.items()
    }


class _Inherited(NamedTuple):
    look: Look  # with the ink as it was declared
    variables: ChainMap[str, str]
    opacity: float = 1
    is_visible: bool = True
    has_effects: bool = False  # which show letters of any colour

    @property
    def as_seen(self) -> Look:
        ink = None if self.has_effects else self.look.ink
        if not self.is_visible or not is_paint(BLACK.faded(self.opacity)):
            return self.look._replace(ink=CLEAR)
        return self.look._replace(ink=ink and ink.faded(self.opacity))


class _Page:
    def __init__(self, root: Element) -> None:
        sheets = StyleSheets(root)
        self._knows_all_rules = sheets.are_complete
        self._has_scripts = root.find(".//script") is not None
        self._root_points: float = _MEDIUM
        self.styles: dict[Element, Style] = {}
        self._has_paint = False
        self.overlaid: set[Element] = set()
        lifted = []
        for element, style, boxes in sheets.styles(root):
            self.styles[element] = style
            is_painted = element.tag in _PICTURES or is_paint(_fill(style))
            self._has_paint |= is_painted and element.tag not in ("html", "body")
            if _is_lifted(style):
                lifted.append(element)
            if any(_is_lifted(box) and is_paint(_fill(box)) for box in boxes):
                self.overlaid.add(self._frame([element, *element.iterancestors()]))
        for element in lifted:
            if any(part.tag in _PICTURES or is_paint(_fill(self.styles.get(part, {}))) for part in element.iter()):
                self.overlaid.add(self._frame([*element.iterancestors()] or [element]))

    def _frame(self, outwards: list[Element]) -> Element:
        """The element within which a lifted one is placed."""
        placed = (
            one for one in outwards if one.tag == "body" or self.styles[one].get("position", "static") != "static"
        )
        return next(placed, outwards[-1])

    def _points(self, element: Element, style: Style, inherited: float) -> float:
        usual = "medium" if element.tag == "table" else "inherit"  # as in pages without a doctype
        size = style.get("font-size", usual)
        if size in _AS_THE_PARENT:
            return inherited
        points = points_of(size.replace("rem", "em"), self._root_points if size.endswith("rem") else inherited)
        return _MEDIUM if points is None or points < 0 else points

    def _behind(self, element: Element, style: Style, inherited: Colour | None) -> Colour | None:
        if element in self.overlaid:
            return None
        is_unknown = (_is_lifted(style) and self._has_paint) or style.get("color-scheme") in _DARK_SCHEMES
        return over(_fill(style), inherited if self._knows_all_rules and not is_unknown else None)

    def _ink(self, style: Style, inherited: Colour | None) -> Colour | None:
        value = style.get("-webkit-text-fill-color") or style.get("color", "inherit")
        if value not in _AS_THE_PARENT:
            return _colour(value)
        return inherited if self._knows_all_rules and "color-scheme" not in style else None

    def inherited(self, element: Element, parent: _Inherited) -> _Inherited:
        style, variables = self.styles[element], parent.variables
        if own := {name: value for name, value in style.items() if name.startswith("--")}:
            variables = variables.new_child(_filled_in(own, variables.new_child(own)))
        style = _filled_in(style, variables)
        points = self._points(element, style, parent.look.points)
        if element.tag == "html":
            self._root_points = points
        look = Look(self._ink(style, parent.look.ink), self._behind(element, style, parent.look.behind), points)
        cuts_out = "text" in (style.get("background-clip"), style.get("-webkit-background-clip"))
        has_effects = parent.has_effects or cuts_out or any(_has(style, name) for name in _EFFECTS_ON_LETTERS)
        is_animated = _has(style, "animation") or _has(style, "animation-name")
        awaits_script = self._has_scripts and element.tag in ("html", "body")
        if is_animated or awaits_script or (self._has_scripts and any(name.startswith("transition") for name in style)):
            style = {name: value for name, value in style.items() if name not in ("opacity", "visibility", "transform")}
        is_hidden = parent.look.is_hidden or (not awaits_script and _is_out_of_sight(element, style, points))
        visibility = style.get("visibility")
        is_visible = visibility == "visible" or (parent.is_visible and visibility not in ("hidden", "collapse"))
        opacity = parent.opacity * _opacity(style.get("opacity", "1"))
        return _Inherited(look._replace(is_hidden=is_hidden), variables, opacity, is_visible, has_effects)


def _opacity(value: str) -> float:
    share = points_of(value if value.endswith("%") else f"{value}em", em=1)
    return 1 if share is None else min(max(share, 0), 1)


class Layout(NamedTuple):
    looks: dict[Element, Look]
    blocks: set[Element]  # which a style puts on lines of their own


def layout_of(root: Element, paper: Colour | None) -> Layout:
    page = _Page(root)
    inherited: dict[Element | None, _Inherited] = {None: _Inherited(Look(BLACK, paper), ChainMap())}
    alike: dict[object, _Inherited] = {}  # word processors give thousands of elements the same style
    for element, style in page.styles.items():
        parent = inherited[element.getparent()]
        likeness = (id(parent), element.tag, element in page.overlaid, *style.items())
        if likeness not in alike:
            alike[likeness] = page.inherited(element, parent)
        inherited[element] = alike[likeness]
    return Layout(
        looks={element: inherited[element].as_seen for element in page.styles},
        blocks={element for element, style in page.styles.items() if style.get("display") in _ON_OWN_LINES},
    )
