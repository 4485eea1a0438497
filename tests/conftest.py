import os
import sys
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")
# Scenarios name the example models as a user's own, such as "own_blockage:PassersBy".
sys.path.append(str(Path(__file__).parents[1] / "examples"))
