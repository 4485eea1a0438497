"""The human mode's window."""

import time
import warnings
from collections.abc import Sequence
from typing import Any

from matplotlib import pyplot

from dualmode_env.arrays import Array
from dualmode_env.render.picture import DPI, HEIGHT_PX, WIDTH_PX, tile

_COLUMNS = 4
_MAX_SIZE_PX = (1600, 900)


class Window:
    """Without a display it warns once and stays shut, as it does once the user has closed it."""

    def __init__(self, fps: float) -> None:
        self.frame_s, self.shown_at_s = 1 / fps, 0.0
        self.figure: Any = None
        self.image: Any = None
        try:
            self.figure = pyplot.figure(dpi=DPI, figsize=(WIDTH_PX / DPI, HEIGHT_PX / DPI))
            cause = f"matplotlib's backend {pyplot.get_backend()!r} has no windows"
        except ImportError as error:
            cause = str(error)
        if self.figure is None or self.figure.canvas.required_interactive_framework is None:
            self.close()
            warnings.warn(
                f"render_mode='human' needs a display, so nothing is shown ({cause}); use 'rgb_array' or 'ansi'",
                stacklevel=2,
            )

    @property
    def is_open(self) -> bool:
        return self.figure is not None

    def show(self, frames: Sequence[Array]) -> None:
        pixels, canvas = tile(frames, min(len(frames), _COLUMNS)), self.figure.canvas
        if self.image is None:
            self._open(pixels)
        self.image.set_data(pixels)
        canvas.draw()
        canvas.flush_events()
        wait_s = self.shown_at_s + self.frame_s - time.monotonic()
        if wait_s > 1e-3 and self.is_open:  # A timeout of 0 would wait for ever.
            canvas.start_event_loop(wait_s)
        self.shown_at_s = time.monotonic()

    def _open(self, pixels: Array) -> None:
        figure, (height_px, width_px, _) = self.figure, pixels.shape
        scale = min(1, _MAX_SIZE_PX[0] / width_px, _MAX_SIZE_PX[1] / height_px)
        figure.set_size_inches(scale * width_px / DPI, scale * height_px / DPI)
        axes = figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
        self.image = axes.imshow(pixels)
        figure.canvas.mpl_connect("close_event", self._forget)
        figure.canvas.manager.set_window_title("dualmode-env")
        figure.show(warn=False)

    def _forget(self, event: object) -> None:
        self.figure = None

    def close(self) -> None:
        if self.figure is not None:
            pyplot.close(self.figure)
            self.figure = None
