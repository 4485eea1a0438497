"""Finding the frames in a packet capture, which has a burst of rows for each."""

import numpy as np

from dualmode_env.arrays import Array

_LONGEST_GAP_MS, _LONGEST_BURST_MS = 1.0, 20.0
_LEAST_PAUSE_RATIO, _LEAST_PAUSE_TICKS = 10, 3
_ROUNDING_MS = 1e-3  # of times in seconds since 1970
# Of a Poisson stream's gaps 16% are short, and seven in a row hardly ever.
_LEAST_SHORT_SHARE, _SURE_BURST_ROWS = 0.3, 8


def first_rows_of_jobs(gaps_ms: Array, rows: int) -> Array:
    """A row outside any burst is a job of its own."""
    is_short = (gaps_ms <= _longest_short_gap_ms(gaps_ms) + _ROUNDING_MS)[: rows - 1]
    burst = np.append(0, np.cumsum(~is_short))
    lasts_ms = np.bincount(burst[1:], gaps_ms[: rows - 1] * is_short, burst[-1] + 1)
    is_capture = is_short.sum() >= _LEAST_SHORT_SHARE * len(gaps_ms)
    is_frame = (lasts_ms <= _LONGEST_BURST_MS) & (is_capture | (np.bincount(burst) >= _SURE_BURST_ROWS))
    is_frame &= not is_short.all()  # Without a pause there is no burst.
    return np.flatnonzero(np.append(True, ~(is_short & is_frame[burst[1:]])))


def _longest_short_gap_ms(gaps_ms: Array) -> float:
    ordered_ms = np.sort(gaps_ms)
    elapsed_ms = np.cumsum(ordered_ms)
    pause_ms = ordered_ms[elapsed_ms.searchsorted(elapsed_ms[-1] / 2)]  # Half of the time passes in longer gaps.
    # A coarse clock shows a burst's gaps as 0, and now and then as one tick.
    tick_ms = ordered_ms[ordered_ms > 0][0] if np.mean(gaps_ms == 0) >= _LEAST_SHORT_SHARE else 0
    is_fine_enough = _LEAST_PAUSE_TICKS * tick_ms <= pause_ms + _ROUNDING_MS
    return float(min(_LONGEST_GAP_MS, max(pause_ms / _LEAST_PAUSE_RATIO, tick_ms * is_fine_enough)))
