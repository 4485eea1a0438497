"""Drawing cells, as pictures or as text. matplotlib is imported with the first picture."""

from dualmode_env.render.viewer import Viewer

__all__ = ["Viewer"]
