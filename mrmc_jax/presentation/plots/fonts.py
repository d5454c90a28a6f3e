"""Fonts for labels in scripts that matplotlib's own font lacks."""

import warnings
from contextlib import suppress
from functools import cache
from typing import TypeVar

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from mrmc_jax.errors import AnalysisWarning

Drawn = TypeVar("Drawn", bound=Axes | Figure)

_NO_FONT = (
    "No font that matplotlib knows has all the characters of the labels, so plots show their Unicode numbers. Install "
    "one, such as Noto Sans CJK, and delete the list of fonts in matplotlib's cache folder."
)


def _has(path: str, character: str) -> bool:
    with suppress(OSError, RuntimeError):
        return bool(font_manager.get_font(path).get_char_index(ord(character)))
    return False


@cache
def _family_for(character: str) -> str | None:
    """The name of an installed font that has it. "Last Resort" has a box for every character."""
    fonts = (font for font in font_manager.fontManager.ttflist if "last resort" not in font.name.lower())
    upright_first = sorted(
        fonts, key=lambda font: (font.style != "normal", font.weight != 400, "Sans" not in font.name)
    )
    return next((font.name for font in upright_first if _has(font.fname, character)), None)


def further_families(text: str) -> dict[str, str | None]:
    """For each character that the usual font lacks, a font that has it."""
    if text.isascii():
        return {}
    usual = font_manager.findfont(font_manager.FontProperties())
    return {
        character: _family_for(character)
        for character in set(text)
        if not character.isascii() and not _has(usual, character)
    }


def with_fonts(drawn: Drawn) -> Drawn:
    """Give each text the further fonts that its characters need."""
    for text in drawn.findobj(Text):
        if families := sorted(set(filter(None, further_families(text.get_text()).values()))):
            text.set_fontfamily([*text.get_fontfamily(), *families])
    return drawn


def font_warnings(text: str) -> list[str]:
    return [_NO_FONT] if None in further_families(text).values() else []


def drawable(text: str) -> str:
    """matplotlib would draw a box for a character without a font, and warn of each one at every drawing."""
    lacking = {
        ord(character): f"<{ord(character):04X}>" for character, family in further_families(text).items() if not family
    }
    if lacking:
        warnings.warn(_NO_FONT, AnalysisWarning, stacklevel=1)
    return text.translate(lacking)
