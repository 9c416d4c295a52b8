"""How the text of a Word file looks, by its own properties and those of its styles."""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple

from stream.documents.archive import Element, attribute, tag_of
from stream.documents.visibility import CLEAR, WHITE, Colour, Look, is_paint, over, points_of, squeezed
from stream.documents.word_colours import Palette, highlight

Properties = dict[str, Element]

_EFFECTS = ("shadow", "emboss", "imprint", "glow")  # which show letters of any colour


def value_at(element: Element | None, path: str) -> str | None:
    return None if element is None else attribute(element.find(path), "val")


def is_on(switch: Element | None) -> bool:
    return switch is not None and attribute(switch, "val") not in ("0", "false", "off")


def _properties(holders: Iterable[Element], path: str) -> Properties:
    """Later holders go over earlier ones."""
    return {tag_of(one): one for holder in holders for group in holder.iterfind(path) for one in group}


def _number(text: str | None) -> float | None:
    return points_of(f"{(text or '').removesuffix('%')}pt")


def _points(letters: Properties) -> float:
    is_complex = is_on(letters.get("rtl")) or is_on(letters.get("cs"))
    size = attribute(letters.get("szCs" if is_complex else "sz"), "val")
    points = points_of(size) or (_number(size) or 20) / 2
    return squeezed(points, _number(attribute(letters.get("w"), "val")) or 100)


def _has_effects(letters: Properties) -> bool:
    outline = letters.get("textOutline")
    is_outlined = outline is not None and len(outline) > 0 and outline.find("{*}noFill") is None
    return is_outlined or any(is_on(letters.get(name)) for name in _EFFECTS)


class Setting(NamedTuple):
    """What the surroundings of a run give it."""

    behind: Colour | None = WHITE
    table_style: str | None = None
    paragraph_style: str | None = None
    has_own_ink: bool = False  # as a shape or a table's style may, in place of the document's usual one
    is_hidden: bool = False


class Styles:
    def __init__(self, styles: Element, palette: Palette) -> None:
        self._palette = palette
        self._styles = {attribute(style, "styleId"): style for style in styles.iterfind("{*}style")}
        self._usual = {
            attribute(style, "type"): name
            for name, style in self._styles.items()
            if attribute(style, "default") in ("1", "true", "on")
        }
        self._default_letters = _properties([styles], "{*}docDefaults/{*}rPrDefault/{*}rPr")
        self._default_paragraph = _properties([styles], "{*}docDefaults/{*}pPrDefault/{*}pPr")
        self._inherited = cache(lambda name, path: _properties(reversed(list(self._lineage(name))), path))
        self._in_parts = cache(self._in_any_part)

    def _lineage(self, name: str | None) -> Iterator[Element]:
        met = set()
        while name is not None and name in self._styles and name not in met:
            met.add(name)
            yield self._styles[name]
            name = value_at(self._styles[name], "{*}basedOn")

    def _name(self, kind: str, name: str | None) -> str | None:
        return name if name is not None and name in self._styles else self._usual.get(kind)

    def _in_any_part(self, table_style: str | None, tag: str) -> list[Element]:
        """Of a table, such as its first row. Which part a cell belongs to is not worked out."""
        return [one for style in self._lineage(table_style) for one in style.iter(f"{{*}}{tag}")]

    def of_paragraph(self, paragraph: Element) -> Properties:
        name = self._name("paragraph", value_at(paragraph, "{*}pPr/{*}pStyle"))
        return self._default_paragraph | self._inherited(name, "{*}pPr") | _properties([paragraph], "{*}pPr")

    def in_paragraph(self, properties: Properties, setting: Setting) -> Setting:
        behind = over(self._palette.shading(properties.get("shd")), setting.behind)
        name = self._name("paragraph", attribute(properties.get("pStyle"), "val"))
        return setting._replace(behind=behind, paragraph_style=name)

    def in_cell(self, cell: Element, row: Element, setting: Setting) -> Setting:
        table = next(row.iterancestors("{*}tbl"), row)
        name = self._name("table", value_at(table, "{*}tblPr/{*}tblStyle"))
        own = cell.find("{*}tcPr/{*}shd")
        shadings = (
            [own] if own is not None else [*row.iterfind("{*}tblPrEx/{*}shd"), *table.iterfind("{*}tblPr/{*}shd")]
        )
        fill = self._palette.shading(next(iter(shadings), None))
        if own is None or fill == CLEAR:
            fill = None if any(is_paint(self._palette.shading(one)) for one in self._in_parts(name, "shd")) else fill
        has_own_ink = setting.has_own_ink or bool(self._in_parts(name, "color"))
        return setting._replace(behind=over(fill, setting.behind), table_style=name, has_own_ink=has_own_ink)

    def look_of(self, run: Element, setting: Setting) -> Look:
        own = _properties([run], "{*}rPr")
        names = (
            setting.table_style,
            setting.paragraph_style,
            self._name("character", attribute(own.get("rStyle"), "val")),
        )
        levels = [self._inherited(name, "{*}rPr") for name in names]
        letters = {tag: one for level in (self._default_letters, *levels, own) for tag, one in level.items()}
        behind = over(self._palette.shading(letters.get("shd")), setting.behind)
        behind = over(highlight(attribute(letters.get("highlight"), "val")), behind)
        is_hidden = is_on(own["vanish"]) if "vanish" in own else self._hide(levels)
        return Look(self._ink(letters, setting), behind, _points(letters), is_hidden or setting.is_hidden)

    def _hide(self, levels: list[Properties]) -> bool:
        """Each kind of style that differs from the document's default turns the switch over once more."""
        default = is_on(self._default_letters.get("vanish"))
        turns = sum(is_on(level["vanish"]) != default for level in levels if "vanish" in level)
        return default != bool(turns % 2)

    def _ink(self, letters: Properties, setting: Setting) -> Colour | None:
        if _has_effects(letters):
            return None
        if len(letters.get("textFill", ())):
            return self._palette.drawn(letters["textFill"][0])
        colour = letters.get("color")
        if setting.has_own_ink:
            general = (self._inherited(name, "{*}rPr") for name in (self._usual.get("paragraph"), setting.table_style))
            if any(colour is level.get("color") for level in (self._default_letters, *general)):
                return None
        return self._palette.named(colour, "val")
