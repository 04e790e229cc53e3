"""A status or a hint, as people are told it."""

from edgevitals.reading import Hint, Status

STATUS_WORDS: dict[Status, str] = {
    "ok": "",
    "warming_up": "warming up",
    "no_face": "no face",
    "low_signal": "no clear pulse",
}
ADVICE: dict[Hint, str] = {
    "too_dark": "add light",
    "overexposed": "too bright",
    "face_too_small": "move closer",
    "motion": "hold still",
    "flicker": "light flickers",
    "low_frame_rate": "frame rate too low",
}
