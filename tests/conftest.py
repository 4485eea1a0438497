import gc
import os
import re
import sys
from pathlib import Path

import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")
# Scenarios name the example models as a user's own, such as "own_blockage:PassersBy".
sys.path.append(str(Path(__file__).parents[1] / "examples"))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        marker = item.get_closest_marker("slow_but")
        if marker and not re.search("|".join(marker.args), item.callspec.id):
            item.add_marker(pytest.mark.slow)
    gc.freeze()  # Or every full collection walks through all of torch.
