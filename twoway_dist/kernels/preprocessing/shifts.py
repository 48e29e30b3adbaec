"""The overlap of an annotation with each state, when it is turned round a chromosome."""

import numpy as np

from twoway_dist.kernels.compilation.jit import kernel


@kernel
def add_shifted_overlaps(
    segments: np.ndarray, intervals: np.ndarray, length: int, shifts: np.ndarray, out: np.ndarray
) -> None:
    """Add to `out` (shift, state) the intervals' bases b with (b + shift) mod length in the state.

    `segments` is (3, segment): starts, ends and states. `intervals` is (2, interval). Each is in order, has
    no overlaps, and lies between 0 and `length`.

    Slow twin: `kernel_twins.shifted_overlaps`.
    """
    for n in range(len(shifts)):
        for shift in shifts[n] - length, shifts[n]:
            s = 0
            i = 0
            while s < segments.shape[1] and i < intervals.shape[1]:
                end = intervals[1, i] + shift
                shared = min(segments[1, s], end) - max(segments[0, s], intervals[0, i] + shift)
                out[n, segments[2, s]] += max(shared, 0)
                is_segment_first = segments[1, s] < end
                s += is_segment_first
                i += not is_segment_first
