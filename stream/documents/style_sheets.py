"""Which declarations of a page's own style sheets apply to each element, on a desktop's screen."""

import re
from collections.abc import Iterator
from functools import cache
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
_FONT_SIZE = re.compile(r"(?<!\S)(?:[\d.]+[a-z%]+|0)(?![^\s/])")
_ATTRIBUTES = {"bgcolor": "background-color", "background": "background-image"}
_BARE_HEX = re.compile(r"[0-9a-f]{6}")
_BROWSERS_OWN: dict[str, Style] = {
    "mark": {"color": "black", "background-color": "yellow"},
    **{control: {"color": "black", "background-color": "buttonface"} for control in ("button", "textarea")},
}


class _Declaration(NamedTuple):
    name: str
    value: str
    is_important: bool


class _Rule(NamedTuple):
    declarations: list[_Declaration]
    is_in_layer: bool  # which makes it weaker


def _text(tokens: Any) -> str:
    return str(tinycss2.serialize(token for token in tokens if token.type != "comment")).strip().lower()


def _holds(condition: str) -> bool:
    if bound := _BOUND.fullmatch(condition):
        length, screen = points_of(bound["length"], em=12) or 0, _SCREEN[bound["side"]]
        return screen >= length if bound["end"] == "min" else screen <= length
    return bool(_ALWAYS_TRUE.fullmatch(condition))


def _is_for_the_screen(media: str) -> bool:
    return any(
        query.startswith("not ") != all(_holds(part.strip()) for part in query.removeprefix("not ").split(" and "))
        for query in map(str.strip, media.lower().split(","))
    )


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
    if "hidden" in element.attrib:
        style["display"] = "none"
    return style


class StyleSheets:
    def __init__(self, root: Element) -> None:
        self._matcher = cssselect2.Matcher()
        self.are_complete = True
        for sheet in root.iter("style", "link"):
            is_inert = next(sheet.iterancestors("noscript", "template"), None) is not None
            if is_inert or not _is_for_the_screen(sheet.get("media", "")):
                continue
            if sheet.tag == "style":
                self._add(tinycss2.parse_stylesheet(sheet.text or ""))
            elif "stylesheet" in sheet.get("rel", "").lower():
                self._miss(sheet.get("href", ""))

    def _miss(self, address: str) -> None:
        self.are_complete &= "font" in address  # a sheet of fonts colours nothing

    def _add(self, rules: Any, is_in_layer: bool = False) -> None:
        for rule in rules:
            if rule.type == "qualified-rule":
                self._add_rule(rule, is_in_layer)
            elif rule.type == "at-rule":
                name, condition = rule.lower_at_keyword, _text(rule.prelude)
                if name == "import":
                    self._miss(condition)
                elif name in ("container", "scope"):
                    self.are_complete = False
                elif rule.content and (
                    name == "layer"
                    or (name == "media" and _is_for_the_screen(condition))
                    or (name == "supports" and not condition.startswith("not"))
                ):
                    self._add(tinycss2.parse_rule_list(rule.content), is_in_layer or name == "layer")

    def _add_rule(self, rule: Any, is_in_layer: bool) -> None:
        nodes = tinycss2.parse_blocks_contents(rule.content)
        if any(node.type in ("qualified-rule", "at-rule") for node in nodes):  # nested rules are not followed
            self.are_complete = False
        if declarations := _declarations(nodes):
            try:
                selectors = cssselect2.compile_selector_list(rule.prelude)
            except (cssselect2.SelectorError, SyntaxError, NotImplementedError):  # a browser drops such a rule too
                return
            for selector in selectors:
                self._matcher.add_selector(selector, _Rule(declarations, is_in_layer))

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
