"""The ways in which a Word file names a colour."""

import colorsys

from stream.documents.archive import Element, attribute, tag_of
from stream.documents.visibility import BLACK, CLEAR, Colour, hex_colour, shaded

_HIGHLIGHTS = {
    "black": "000000",
    "blue": "0000FF",
    "cyan": "00FFFF",
    "green": "00FF00",
    "magenta": "FF00FF",
    "red": "FF0000",
    "yellow": "FFFF00",
    "white": "FFFFFF",
    "darkBlue": "000080",
    "darkCyan": "008080",
    "darkGreen": "008000",
    "darkMagenta": "800080",
    "darkRed": "800000",
    "darkYellow": "808000",
    "darkGray": "808080",
    "lightGray": "C0C0C0",
}
_IN_THE_THEME = {
    "light1": "lt1",
    "light2": "lt2",
    "dark1": "dk1",
    "dark2": "dk2",
    "hyperlink": "hlink",
    "followedHyperlink": "folHlink",
}
_ROLES = {"background1": "bg1", "background2": "bg2", "text1": "t1", "text2": "t2", "tx1": "t1", "tx2": "t2"}
_USUAL_ROLES = {"bg1": "light1", "bg2": "light2", "t1": "dark1", "t2": "dark2"}
_WHOLE = 100_000  # a share, in a drawing

FILLS = ("noFill", "solidFill", "gradFill", "blipFill", "pattFill", "grpFill")


def highlight(name: str | None) -> Colour | None:
    return CLEAR if name in (None, "none") else hex_colour(_HIGHLIGHTS.get(name or ""))


def _share(byte: str | None) -> float:
    grey = hex_colour(3 * (byte or ""))
    return grey.red if grey else 1


class Palette:
    def __init__(self, theme: Element, settings: Element) -> None:
        self._mapping = settings.find("{*}clrSchemeMapping")
        self._theme = {
            tag_of(entry): hex_colour(attribute(colour, "lastClr") or attribute(colour, "val"))
            for entry in theme.iterfind("{*}themeElements/{*}clrScheme/*")
            for colour in entry
        }

    def _of_theme(self, name: str) -> Colour | None:
        role = _ROLES.get(name, name)
        name = attribute(self._mapping, role) or _USUAL_ROLES.get(role, role)
        return self._theme.get(_IN_THE_THEME.get(name, name))

    def named(self, element: Element | None, plain: str, themed: str = "themeColor") -> Colour | None:
        """By two of its attributes. The theme's colour goes first."""
        name = attribute(element, themed)
        colour = self._of_theme(name) if name else None
        if colour is None:
            return hex_colour(attribute(element, plain))
        tint, shade = (_share(attribute(element, themed.removesuffix("Color") + way)) for way in ("Tint", "Shade"))
        hue, lightness, saturation = colorsys.rgb_to_hls(colour.red, colour.green, colour.blue)
        return Colour(*colorsys.hls_to_rgb(hue, 1 - tint + tint * shade * lightness, saturation))

    def shading(self, element: Element | None) -> Colour | None:
        pattern = attribute(element, "val") or "clear"
        if element is None or pattern == "nil":
            return CLEAR
        is_unfilled = attribute(element, "fill") in (None, "auto")
        fill = self.named(element, "fill", "themeFill") or (CLEAR if is_unfilled else None)
        percent = {"clear": "0", "solid": "100"}.get(pattern, pattern.removeprefix("pct"))
        if not percent.isdecimal():  # stripes
            return None
        return shaded(fill, self.named(element, "color") or BLACK, int(percent) / 100)

    def drawn(self, fill: Element) -> Colour | None:
        """One of `FILLS`."""
        if tag_of(fill) == "noFill":
            return CLEAR
        if tag_of(fill) != "solidFill" or not len(fill):
            return None
        name = attribute(fill[0], "val") or ""
        colour = self._of_theme(name) or hex_colour(_HIGHLIGHTS.get(name, name))
        for change in fill[0]:
            amount = attribute(change, "val") or ""
            if colour is None or tag_of(change) != "alpha" or not amount.isdecimal():
                return None
            is_of_letters = "/word/" in str(change.tag)  # where the same word means transparency
            colour = colour.faded(1 - int(amount) / _WHOLE if is_of_letters else int(amount) / _WHOLE)
        return colour
