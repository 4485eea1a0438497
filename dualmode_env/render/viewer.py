"""The three render modes."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from dualmode_env.arrays import Array
from dualmode_env.batch import Batch
from dualmode_env.errors import require_memory
from dualmode_env.render.snapshot import Snapshot
from dualmode_env.render.text import as_text

if TYPE_CHECKING:
    from dualmode_env.render.picture import Picture
    from dualmode_env.render.window import Window

_KEPT_PICTURES = 16  # One for each size of map in a mixture.
_WINDOW_CELLS = 8


class Viewer:
    def __init__(self, mode: str, fps: float) -> None:
        self.mode, self.fps = mode, fps
        self._picture = functools.lru_cache(_KEPT_PICTURES)(_new_picture)
        self._window: Window | None = None

    def render(self, batch: Batch, cells: Sequence[int]) -> list[Any] | None:
        """A text or an RGB array for each of these cells; None in the human mode, which shows them in a window."""
        if self.mode == "ansi":
            return [as_text(Snapshot.of(batch, cell)) for cell in cells]
        if self.mode == "rgb_array":
            return self._frames(batch, cells)
        if self._window is None:
            from dualmode_env.render.window import Window

            self._window = Window(self.fps)
        if self._window.is_open:
            self._window.show(self._frames(batch, cells[:_WINDOW_CELLS]))
        return None

    def _frames(self, batch: Batch, cells: Sequence[int]) -> list[Array]:
        from dualmode_env.render.picture import HEIGHT_PX, WIDTH_PX

        require_memory(len(cells) * 3 * HEIGHT_PX * WIDTH_PX, f"drawing {len(cells):,} cells", "draw a smaller batch")
        snapshots = (Snapshot.of(batch, cell) for cell in cells)
        return [self._picture(shot.radius_m, shot.extent_m).draw(shot) for shot in snapshots]

    def close(self) -> None:
        self._picture.cache_clear()
        if self._window is not None:
            self._window.close()
            self._window = None


def _new_picture(radius_m: float, extent_m: float) -> "Picture":
    from dualmode_env.render.picture import Picture

    return Picture(radius_m, extent_m)
