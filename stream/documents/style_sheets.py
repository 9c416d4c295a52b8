"""Which declarations of a page's own style sheets apply to each element, on a desktop's screen."""

import re
from collections.abc import Iterator
from enum import IntEnum
from functools import cache
from itertools import groupby
from typing import Any, NamedTuple

import cssselect2
import tinycss2

from stream.documents.archive import Element
from stream.documents.visibility import points_of

Style = dict[str, str]

_SCREEN = {"width": 960, "height": 600}  # points
_BEARS_ON_SIGHT = re.compile(
    r"--|background|font(-size)?$|(max-)?(height|width)$|margin|padding|overflow|clip|animation|transition|color"
    r"|(display|visibility|content-visibility|opacity|position|left|top|right|transform|filter|mix-blend-mode)$"
    r"|box-shadow|text-(indent|shadow)|-webkit-(text-|background-clip)|grid-area"
)
_BOUND = re.compile(r"\(\s*(?P<end>min|max)-(?:device-)?(?P<side>width|height)\s*:\s*(?P<length>[^\s)]+)\s*\)")
_ALWAYS_TRUE = re.compile(r"(?:only\s+)?(?:all|screen)|\(\s*prefers-color-scheme\s*:\s*light\s*\)|")
_NEVER_TRUE = re.compile(r"(?:only\s+)?\w+|\(\s*prefers-color-scheme\s*:\s*dark\s*\)")
_FONT_SIZE = re.compile(r"(?<!\S)(?:[\d.]+[a-z%]+|0)(?![^\s/])")
_ATTRIBUTES = {"bgcolor": "background-color", "background": "background-image"}
_BARE_HEX = re.compile(r"[0-9a-f]{6}")
_BROWSERS_OWN: dict[str, Style] = {
    "mark": {"color": "black", "background-color": "yellow"},
    **{control: {"color": "black", "background-color": "buttonface"} for control in ("button", "textarea")},
}


class _Applies(IntEnum):
    NO = -1
    PERHAPS = 0  # so that what the rule declares is unknown, and hides no text
    YES = 1


class _Declaration(NamedTuple):
    name: str
    value: str
    is_important: bool


class _Rule(NamedTuple):
    declarations: list[_Declaration]
    is_in_layer: bool  # which makes it weaker


class _Context(NamedTuple):
    """What a block is written in."""

    applies: _Applies
    is_in_layer: bool = False
    prelude: Any = None  # of the rule, if there is one


def _text(tokens: Any) -> str:
    return str(tinycss2.serialize(token for token in tokens if token.type != "comment")).strip().lower()


def _holds(condition: str) -> _Applies:
    if bound := _BOUND.fullmatch(condition):
        length, screen = points_of(bound["length"].replace("rem", "em"), em=12) or 0, _SCREEN[bound["side"]]
        fits = screen >= length if bound["end"] == "min" else screen <= length
        return _Applies.YES if fits else _Applies.NO
    if _ALWAYS_TRUE.fullmatch(condition):
        return _Applies.YES
    return _Applies.NO if _NEVER_TRUE.fullmatch(condition) else _Applies.PERHAPS


def _query_holds(query: str) -> _Applies:
    holds = min(_holds(part.strip()) for part in query.removeprefix("not ").split(" and "))
    return _Applies(-holds) if query.startswith("not ") else holds


def _on_the_screen(media: str) -> _Applies:
    return max(_query_holds(query.strip()) for query in media.lower().split(","))


def _within(at_rule: Any) -> _Applies:
    name, condition = at_rule.lower_at_keyword, _text(at_rule.prelude)
    if name == "media":
        return _on_the_screen(condition)
    if name == "layer" or (name == "supports" and not condition.startswith("not")):
        return _Applies.YES
    return _Applies.PERHAPS if name in ("container", "scope") else _Applies.NO


def _selectors(prelude: Any) -> list[Any]:
    """Each of the list, with None for one that is not understood here."""
    found: list[Any] = []
    for is_comma, tokens in groupby(prelude, lambda token: token == ","):
        try:
            found += [] if is_comma else cssselect2.compile_selector_list(list(tokens))
        except (cssselect2.SelectorError, SyntaxError, NotImplementedError):
            found.append(None)
    return found


def _longhands(name: str, value: str) -> Style:
    """Only those that are needed. A background of more than one colour counts as a picture."""
    if name == "font":
        size = _FONT_SIZE.search(value)
        return {"font-size": size[0] if size else value}
    if name == "background":
        is_picture = "url(" in value or "gradient(" in value
        return {"background-color": value, "background-image": value if is_picture else "none"}
    return {name: value}


def _declarations(nodes: Any) -> list[_Declaration]:
    return [
        _Declaration(name, value, node.important)
        for node in nodes
        if node.type == "declaration" and _BEARS_ON_SIGHT.match(node.lower_name)
        for name, value in _longhands(node.lower_name, _text(node.value)).items()
        if value
    ]


def _unknown(name: str) -> str:
    return "visible" if name == "visibility" else "unknown"


def _by_attributes(element: Element) -> Style:
    """What holds unless a style says otherwise."""
    style = dict(_BROWSERS_OWN.get(str(element.tag), {}))
    names = {"font": {"color": "color"}, "body": _ATTRIBUTES | {"text": "color"}}.get(str(element.tag), _ATTRIBUTES)
    for attribute, name in names.items():
        if value := element.get(attribute, "").strip().lower():
            style[name] = f"#{value}" if _BARE_HEX.fullmatch(value) else value
    if element.tag == "font" and element.get("size"):
        style["font-size"] = "medium"
    if element.tag == "a" and "href" in element.attrib:
        style["color"] = "linktext"
    if element.tag == "html":
        for meta in element.iterfind(".//meta[@name='color-scheme']"):
            style["color-scheme"] = meta.get("content", "").strip().lower()
    is_closed = (element.tag == "dialog" or "popover" in element.attrib) and "open" not in element.attrib
    if is_closed or "hidden" in element.attrib:
        style["display"] = "none"
    return style


class StyleSheets:
    def __init__(self, root: Element) -> None:
        self._matcher = cssselect2.Matcher()
        self.are_complete = True
        for sheet in root.iter("style", "link"):
            is_inert = next(sheet.iterancestors("noscript", "template"), None) is not None
            applies = _on_the_screen(sheet.get("media", ""))
            if is_inert or applies is _Applies.NO:
                continue
            if sheet.tag == "style":
                self._add(tinycss2.parse_stylesheet(sheet.text or ""), _Context(applies))
            elif "stylesheet" in sheet.get("rel", "").lower():
                self._miss(sheet.get("href", ""))

    def _miss(self, address: str) -> None:
        self.are_complete &= "font" in address  # a sheet of fonts colours nothing

    def _add(self, nodes: Any, context: _Context) -> None:
        if context.prelude and (declarations := _declarations(nodes)):
            self._add_rule(declarations, context)
        for node in nodes:
            if node.type == "qualified-rule" and context.prelude:  # nested selectors are not followed
                self.are_complete = False
            elif node.type == "qualified-rule":
                self._add(tinycss2.parse_blocks_contents(node.content), context._replace(prelude=node.prelude))
            elif node.type == "at-rule" and node.lower_at_keyword == "import":
                self._miss(_text(node.prelude))
            elif node.type == "at-rule" and node.content and (applies := _within(node)) is not _Applies.NO:
                is_in_layer = context.is_in_layer or node.lower_at_keyword == "layer"
                inner = _Context(min(context.applies, applies), is_in_layer, context.prelude)
                self._add(tinycss2.parse_blocks_contents(node.content), inner)

    def _add_rule(self, declarations: list[_Declaration], context: _Context) -> None:
        selectors = _selectors(context.prelude)
        if context.applies is _Applies.PERHAPS or None in selectors:  # a browser may understand them all, or drop it
            declarations = [one._replace(value=_unknown(one.name)) for one in declarations]
        for selector in filter(None, selectors):
            self._matcher.add_selector(selector, _Rule(declarations, context.is_in_layer))

    def styles(self, root: Element) -> Iterator[tuple[Element, Style, list[Style]]]:
        """Each element, with its own style and those of the boxes that are drawn before and after it."""
        inline_rule = cache(lambda text: _Rule(_declarations(tinycss2.parse_blocks_contents(text)), is_in_layer=False))
        for wrapped in cssselect2.ElementWrapper.from_html_root(root).iter_subtree():
            element = wrapped.etree_element
            rules: dict[str | None, list[_Rule]] = {None: []}
            for _specificity, _order, pseudo_element, rule in self._matcher.match(wrapped):
                rules.setdefault(pseudo_element, []).append(rule)
            if inline := element.get("style"):
                rules[None].append(inline_rule(inline))
            boxes = [_cascaded(rules[name]) for name in ("before", "after") if name in rules]
            yield element, _by_attributes(element) | _cascaded(rules[None]), boxes


def _cascaded(rules: list[_Rule]) -> Style:
    in_order = [one for rule in sorted(rules, key=lambda rule: not rule.is_in_layer) for one in rule.declarations]
    return {one.name: one.value for one in sorted(in_order, key=lambda one: one.is_important)}
