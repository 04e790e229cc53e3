"""The results that users get."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

Status = Literal["ok", "warming_up", "no_face", "low_signal"]
Hint = Literal["too_dark", "overexposed", "face_too_small", "motion", "flicker", "low_frame_rate"]


def ordered(hints: set[Hint]) -> tuple[Hint, ...]:
    return tuple(hint for hint in get_args(Hint) if hint in hints)


@dataclass(frozen=True, kw_only=True)
class Reading:
    """What is known about one face at one whole second, from the frames up to that second.

    Attributes:
        time_s: The end of the window, in seconds from the first frame.
        face_id: Stable while the face is tracked, and never reused. None with no face.
        box: The face's x, y, width and height in pixels of the upright frame.
        status: ``ok`` exactly when there is a heart rate.
        hints: What a person can mend.
        heart_rate_bpm: 40 to 200, or None unless its confidence reaches ``min_confidence``.
        heart_rate_confidence: The estimated probability that the best estimate, shown or not, is
            within 5 bpm.
        breathing_rate_bpm: 5 to 40 breaths a minute over the last 30 s, or None on the same
            terms. It does not depend on ``status``.
        breathing_rate_confidence: As the heart rate's, for being within 1.5 a minute.
        rmssd_ms, sdnn_ms: Pulse-rate variability over the last 60 s. None unless there is a heart
            rate, and enough of the beats are clean and finely timed.
    """

    time_s: float
    face_id: int | None = None
    box: tuple[int, int, int, int] | None = None
    status: Status
    hints: tuple[Hint, ...] = ()
    heart_rate_bpm: float | None = None
    heart_rate_confidence: float = 0.0
    breathing_rate_bpm: float | None = None
    breathing_rate_confidence: float = 0.0
    rmssd_ms: float | None = None
    sdnn_ms: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The fields by name, ready for ``json.dumps``."""
        return asdict(self)


@dataclass(frozen=True, kw_only=True)
class Face:
    """One person in one frame.

    Attributes:
        face_id, box: As in a reading.
        is_visible: False while the face is turned away or covered, and the person seems to be
            still there. The box is then the last that was seen.
    """

    face_id: int
    box: tuple[int, int, int, int]
    is_visible: bool


@dataclass(frozen=True, kw_only=True)
class Pose:
    """One face in one frame. Each person has offsets of their own, so compare with their usual.

    Attributes:
        yaw_deg, pitch_deg: Where the head points: positive to the picture's right, and up.
        roll_deg: Its tilt, positive clockwise in the picture.
        eye_openness: The gap between the lids over the eye's width: about 0.3 when open, and
            under 0.1 when shut. None if the eyes are too small or out of the frame.
        gaze_yaw_deg, gaze_pitch_deg: Where the eyes point, the head's turn included. A coarse
            estimate, and None unless an eye is open.
        mouth_openness: The gap between the lips over the mouth's width.
    """

    yaw_deg: float
    pitch_deg: float
    roll_deg: float
    eye_openness: float | None
    gaze_yaw_deg: float | None
    gaze_pitch_deg: float | None
    mouth_openness: float


@dataclass(frozen=True, kw_only=True)
class Beat:
    """One beat of the pulse.

    Attributes:
        time_s: When its blood volume peaked, in seconds from the first frame.
        interval_ms: The time since the beat before. None unless both are clean.
        is_clean: False if it is doubtful, and so left out of the variability.
    """

    time_s: float
    interval_ms: float | None
    is_clean: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class Analysis:
    """A whole clip. The rate and waveform are those of the face that was measured longest.

    Attributes:
        source: The file or folder.
        method: The method's name.
        duration_s: The clip's true length, whatever its header says.
        status: ``ok`` exactly when there is a heart rate; else ``no_face`` or ``low_signal``.
        hints: Those that held for a good part of the clip.
        heart_rate_bpm: The mean over the seconds that had a rate. If too few did, the peak of the
            whole waveform where ``auto`` confirms it, with its confidence; else None.
        heart_rate_confidence: The mean over the same seconds, or over all if there is no rate.
        breathing_rate_bpm, breathing_rate_confidence: The means over the seconds that had one.
        coverage: The share of seconds with a heart rate, not counting the first warming up.
        rmssd_ms, sdnn_ms: Pulse-rate variability over the whole clip. None unless enough beats
            are clean and finely timed, which takes about a minute.
        lf_ms2, hf_ms2, lf_hf_ratio: The intervals' power from 0.04 to 0.15 Hz and from there to
            0.4 Hz, and the one over the other. They take two minutes.
        interval_breathing_rate_bpm: The peak of that high band, if it is clear: 9 to 24.
        beats: Wherever there was a heart rate.
        waveform: The pulse in arbitrary units, rising with blood volume.
        waveform_time_s: The time of each sample of the waveform.
        masks: A network's attention and its inverse by name, from 0 to 1, at the most confident
            second. Empty for other methods.
        readings: Every reading, as a ``Monitor`` gives them.
    """

    source: str
    method: str
    duration_s: float
    status: Status
    hints: tuple[Hint, ...]
    heart_rate_bpm: float | None
    heart_rate_confidence: float
    breathing_rate_bpm: float | None
    breathing_rate_confidence: float
    coverage: float
    rmssd_ms: float | None
    sdnn_ms: float | None
    lf_ms2: float | None
    hf_ms2: float | None
    lf_hf_ratio: float | None
    interval_breathing_rate_bpm: float | None
    beats: tuple[Beat, ...] = field(repr=False)
    waveform: NDArray[np.float64] = field(repr=False)
    waveform_time_s: NDArray[np.float64] = field(repr=False)
    masks: dict[str, NDArray[np.float32]] = field(repr=False)
    readings: tuple[Reading, ...] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Every field but the waveform and the masks, ready for ``json.dumps``."""
        values = {each.name: getattr(self, each.name) for each in fields(self) if each.repr}
        return values | {
            "beats": [asdict(beat) for beat in self.beats],
            "readings": [reading.to_dict() for reading in self.readings],
        }
