"""What `train.watch` adds to a frame: marks on indoor users, on misses and on the user who is followed."""

from functools import cache
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from dualmode_env.arrays import Array
from dualmode_env.render.picture import font_of

FOOTER_PX = 24
_INDOORS, _MISSED, _FOLLOWED = "#707070", "#D55E00", "black"
_font = cache(font_of)


class Marks(NamedTuple):
    """Arrays have a row for each user."""

    places_px: Array  # from the upper left
    is_indoors: Array
    has_missed: Array  # in the slot just played
    followed: int | None
    status: str  # of that user


def marked(frame: Array, marks: Marks) -> Array:
    """With a footer that has their key."""
    image = Image.fromarray(np.pad(frame, [(0, FOOTER_PX), (0, 0), (0, 0)], constant_values=255))
    pen, x_px, y_px = ImageDraw.Draw(image), 18.0, len(frame) + FOOTER_PX / 2
    is_followed = np.arange(len(marks.places_px)) == marks.followed
    kinds = [(_house, marks.is_indoors, "indoors")] * bool(marks.is_indoors.any())
    kinds += [(_diamond, marks.has_missed, "missed a job")] + [(_sight, is_followed, marks.status)] * bool(marks.status)
    for draw, chosen, words in kinds:
        for place in (*marks.places_px[chosen].tolist(), (x_px, y_px)):
            draw(pen, *place)
        pen.text((x_px + 15, y_px), words, "black", _font(12), anchor="lm")
        x_px += 40 + pen.textlength(words, _font(12))
    return np.array(image)


def _house(pen: ImageDraw.ImageDraw, x: float, y: float) -> None:
    pen.polygon([(x - 6, y + 6), (x - 6, y - 4), (x, y - 9), (x + 6, y - 4), (x + 6, y + 6)], outline=_INDOORS)


def _diamond(pen: ImageDraw.ImageDraw, x: float, y: float) -> None:
    pen.regular_polygon((x, y, 10), 4, 45, outline=_MISSED, width=3)


def _sight(pen: ImageDraw.ImageDraw, x: float, y: float) -> None:
    for right, down in ((1, 0), (-1, 0), (0, 1), (0, -1)):
        pen.line([(x + 7 * right, y + 7 * down), (x + 12 * right, y + 12 * down)], _FOLLOWED, 2)
    pen.ellipse((x - 9, y - 9, x + 9, y + 9), outline=_FOLLOWED)
