"""What makes a test a fuzz target, and ways to damage a sample."""

import faulthandler
import functools
import os
import secrets
import sys
import time

from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st
from hypothesis.internal.conjecture import engine

# Set by `python -m tests.fuzz`: each target's time, and any seed to start from.
SECONDS = "EDGEVITALS_FUZZ_SECONDS"
SEED = "EDGEVITALS_FUZZ_SEED"
BATCH = 100
HANG_S = 20

if SECONDS in os.environ:
    engine.MAX_SHRINKING_SECONDS = 5  # or each failure could add five minutes


def target(cases, **strategies):
    """Like ``given``: a few seeded ``cases`` or, when fuzzing, fresh batches until time is up."""

    def decorate(check):
        def build(function, count):
            return settings(
                max_examples=count,
                phases=[Phase.generate, Phase.shrink],
                suppress_health_check=list(HealthCheck),
            )(given(**strategies)(function))

        if SECONDS not in os.environ:
            return build(check, cases)
        count = 0

        @functools.wraps(check)
        def watched(**arguments):
            nonlocal count
            count += 1
            # Unlike a signal, this also ends a loop in compiled code.
            faulthandler.dump_traceback_later(HANG_S, exit=True, file=sys.__stderr__)
            try:
                check(**arguments)
            finally:
                faulthandler.cancel_dump_traceback_later()

        batch = build(watched, BATCH)

        @functools.wraps(batch)
        def fuzz(**fixtures):
            nonlocal count
            count, start_s = 0, time.monotonic()
            number = int(os.environ.get(SEED) or secrets.randbits(32))
            print("seeds", end="")
            while not count or time.monotonic() - start_s < float(os.environ[SECONDS]):
                print(f" {number}", end="", flush=True)  # first, since a crash leaves no report
                seed(number)(batch)(**fixtures)
                number += 1
            print(f": {count} cases in {time.monotonic() - start_s:.0f} s ", end="")

        return fuzz

    return decorate


@st.composite
def damaged(draw, sample, pieces):
    """Bytes or text with a few ``pieces`` put in or written over, or parts lost or repeated."""
    for _ in range(draw(st.integers(1, 4))):
        # Headers come first, and are where most of the parsing is.
        at = draw(st.integers(0, len(sample)) | st.integers(0, min(len(sample), 300)))
        kind = draw(st.sampled_from(["over", "over", "over", "in", "out", "twice", "end"]))
        head, tail = sample[:at], sample[at:]
        if kind in ("over", "in"):
            piece = draw(pieces)
            sample = head + piece + tail[len(piece) * (kind == "over") :]
        elif kind == "end":
            sample = head
        else:
            length = draw(st.integers(1, 60))
            sample = head + (tail[length:] if kind == "out" else tail[:length] + tail)
    return sample


wild_bytes = st.binary(min_size=1, max_size=4) | st.sampled_from(
    [b"\0", b"\x01", b"\x0e", b"\x7f", b"\xff", b"\0" * 8, b"\xff" * 8, b"\xff\xff\xff\x7f"]
)
EXTREMES = [0, -1, 1, 2**31, 2**63, 10**400, 1e308, -1e308, 5e-324, float("inf"), float("nan")]
json_values = st.recursive(
    st.sampled_from([None, True, False, "", "\0", "\ud800", *EXTREMES])
    | st.integers(-5, 700)
    | st.floats()
    | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)


@st.composite
def altered(draw, value, others=json_values):
    """JSON with one part, at any depth, replaced or left out."""
    if not (value and isinstance(value, dict | list)) or draw(st.integers(0, 7)) == 7:
        return draw(others)
    value = value.copy()
    key = draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
    if draw(st.integers(0, 7)) == 7:
        del value[key]
    else:
        value[key] = draw(altered(value[key], others))
    return value
