"""Compiled inner loops. Internal: not a public interface.

Every operation here is exactly specified (IEEE arithmetic, explicit fused multiply-adds, sums in a
fixed order, no fast-math), so a seed gives the same bits on every kind of CPU.
"""

import numba

if numba.config.DISABLE_JIT:
    raise ValueError(
        "NUMBA_DISABLE_JIT is set, but the filters exist only as compiled code; unset it. "
        "To debug a model, call its functions yourself: they are plain Python"
    )
