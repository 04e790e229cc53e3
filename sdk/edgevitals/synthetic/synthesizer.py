"""An endless, repeatable supply of clips."""

import logging
import os
import zlib
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from edgevitals.errors import SourceError, UsageError
from edgevitals.signals import Floats
from edgevitals.sources.folder import SUFFIXES
from edgevitals.synthetic import splits
from edgevitals.synthetic.appearance import SKIN_TONES_BGR
from edgevitals.synthetic.clip import SyntheticClip
from edgevitals.synthetic.cycles import Recordings, modelled_beat, modelled_breath, read_recordings
from edgevitals.synthetic.physiology import make_truth
from edgevitals.synthetic.portrait import Portrait, load_portrait
from edgevitals.synthetic.scene import draw_scene

logger = logging.getLogger(__name__)

DRAWN_FACE = "drawn"
# A photograph is recoloured to the tone asked for, which looks right only from a tone near it.
_NEAR_TONE = 0.4  # a difference of logarithms
_PHOTOGRAPHS_TRIED = 24


class Synthesizer:
    """Makes clips by number. The same arguments and number always give the same clip.

    Args:
        faces: A folder of head-and-shoulders photographs, or one. By default, the drawn face.
        pulses: A folder of recorded pulse and breathing waveforms. By default they are modelled.
        seed: Chooses the series of clips.
        split: ``train``, or ``test`` for the one person in five whom ``train`` never shows.

    Raises:
        UsageError: An argument is not acceptable.
        SourceError: A folder holds nothing that can be used.
    """

    def __init__(
        self,
        faces: str | os.PathLike[str] | None = None,
        pulses: str | os.PathLike[str] | None = None,
        *,
        seed: int = 0,
        split: str = "train",
    ) -> None:
        if split not in splits.SPLITS:
            raise UsageError(f"split is {split!r}; choose one of {', '.join(splits.SPLITS)}.")
        self._seed, self._split = _whole("seed", seed), split
        self._photographs: dict[str, Path] | dict[str, None] = {DRAWN_FACE: None}
        self._unusable: set[str] = set()
        self._recordings = Recordings({}, {})
        if faces is not None:
            folder = Path(faces).expanduser()
            self._photographs = splits.select(
                splits.list_files(folder, SUFFIXES), splits.person_in, split, folder
            )
        elif split == "test":
            logger.warning("With no folder of faces, the test shows the same face as training.")
        if pulses is not None:
            self._recordings = read_recordings(Path(pulses).expanduser(), split)

    def clip(self, number: int, *, plain: bool = False, **settings: Any) -> SyntheticClip:
        """Make a clip. Its frames are rendered only when they are read.

        Args:
            number: Which of the series, from 0.
            plain: Use good conditions, and draw only the person and their physiology.
            settings: Any fields of ``Scene``. The others are drawn.
        """
        entropy = [self._seed, splits.SPLITS.index(self._split), _whole("number", number)]
        drawn, faces, shapes, body, seeds = (np.random.default_rng([*entropy, i]) for i in range(5))
        scene = draw_scene(drawn, settings, plain, bool(self._recordings.beats))
        if scene.waveforms == "recorded" and not self._recordings.beats:
            raise UsageError("waveforms=recorded needs a folder of pulses.")
        photograph, portrait = self._portrait(faces, scene.skin_tone)

        def cycles(recorded: dict[str, Floats], modelled: Floats) -> tuple[str, Floats]:
            if scene.waveforms == "modelled" or not recorded:
                return "modelled", modelled
            return list(recorded.items())[shapes.integers(len(recorded))]

        beat_name, beats = cycles(self._recordings.beats, modelled_beat(shapes))
        breath_name, breaths = cycles(self._recordings.breaths, modelled_breath(shapes))
        origin = {"seed": self._seed, "split": self._split, "number": int(number)}
        origin |= {"face": photograph, "pulse": beat_name, "breathing": breath_name}
        truth = make_truth(scene, body, beats, breaths)
        # Names alone would not tell that a photograph or a recording has been replaced.
        origin["checksum"] = zlib.crc32(portrait.pixels.tobytes() + truth.ppg.round(3).tobytes())
        person = splits.person_in(photograph)
        return SyntheticClip(scene, truth, person, portrait, int(seeds.integers(2**63)), origin)

    def _portrait(self, rng: np.random.Generator, skin_tone: int) -> tuple[str, Portrait]:
        tried: list[tuple[float, str, Portrait]] = []
        for name in rng.permutation(list(self._photographs)).tolist():
            if name in self._unusable:
                continue
            try:
                portrait = load_portrait(self._photographs[name])
            except SourceError as error:
                logger.warning("%s It is left out.", error)
                self._unusable.add(name)
                continue
            distance = abs(float(np.log(portrait.skin_bgr[1] / SKIN_TONES_BGR[skin_tone - 1, 1])))
            tried.append((distance, name, portrait))
            if distance < _NEAR_TONE or len(tried) == _PHOTOGRAPHS_TRIED:
                break
        if not tried:
            raise SourceError("None of the photographs shows a face. Use frontal portraits.")
        return min(tried)[1:]


def _whole(name: str, value: object) -> int:
    if not (isinstance(value, Integral) and int(value) >= 0):
        raise UsageError(f"{name} is {value!r}; it must be a whole number from 0.")
    return int(value)
