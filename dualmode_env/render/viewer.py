"""The three render modes."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from dualmode_env.arrays import Array
from dualmode_env.limits import require_memory
from dualmode_env.render.snapshot import Snapshot
from dualmode_env.render.text import as_text
from dualmode_env.simulation.batch import Batch

if TYPE_CHECKING:
    from dualmode_env.render.window import Window

_KEPT_PICTURES = 16  # One for each size of map in a mixture.
_WINDOW_ENVS = 8


class Viewer:
    def __init__(self, mode: str, fps: float) -> None:
        self.mode, self.fps = mode, fps
        self._picture = functools.lru_cache(_KEPT_PICTURES)(lambda kind, *shape: kind(*shape))
        self._window: Window | None = None

    def render(self, batch: Batch, indices: Sequence[int]) -> list[Any] | None:
        """A text or an RGB array for each of these environments; None in the human mode, which has a window."""
        if self.mode == "ansi":
            return [as_text(Snapshot.of(batch, index)) for index in indices]
        if self.mode == "rgb_array":
            return self._frames(batch, indices)
        if self._window is None:
            from dualmode_env.render.window import Window

            self._window = Window(self.fps)
        if self._window.is_open:
            self._window.show(self._frames(batch, indices[:_WINDOW_ENVS]))
        return None

    def _frames(self, batch: Batch, indices: Sequence[int]) -> list[Array]:
        from dualmode_env.render.picture import HEIGHT_PX, WIDTH_PX

        require_memory(len(indices) * 3 * HEIGHT_PX * WIDTH_PX, f"{len(indices):,} pictures", "draw a smaller batch")
        return [self.picture_for(shot).draw(shot) for shot in (Snapshot.of(batch, index) for index in indices)]

    def picture_for(self, shot: Snapshot) -> Any:
        from dualmode_env.render.network_picture import NetworkPicture
        from dualmode_env.render.picture import Picture

        kinds = tuple(shot.crowds)
        if shot.network is not None:
            return self._picture(NetworkPicture, shot.network.scenario, shot.map, kinds)
        return self._picture(Picture, shot.radius_m, shot.extent_m, shot.has_errors, shot.map, kinds, shot.has_beams)

    def close(self) -> None:
        self._picture.cache_clear()
        if self._window is not None:
            self._window.close()
            self._window = None
