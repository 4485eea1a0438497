"""Where results go: run folders, tables, charts and TensorBoard."""

from typing import Any

Row = dict[str, Any]  # One line of a result, as it stands in the JSON.
