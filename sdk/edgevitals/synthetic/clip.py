"""One synthetic clip: its frames, its truth and its files."""

import dataclasses
import json
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from edgevitals.evaluation.layouts.own import META_FORMAT, META_SUFFIX, REFERENCE_SUFFIX
from edgevitals.storage import check_writable, make_folder, whole_file, write_text
from edgevitals.synthetic import encoding
from edgevitals.synthetic.physiology import Truth
from edgevitals.synthetic.portrait import Portrait
from edgevitals.synthetic.render import render
from edgevitals.synthetic.scene import Scene

_TAGS = ("skin_tone", "mask", "motion", "background", "light", "spectrum", "codec", "waveforms")


class SyntheticClip:
    """Made by ``Synthesizer.clip``. Iterate over it for each frame with its time in seconds.

    Frames are BGR or grey arrays that have been through the clip's codec.

    Attributes:
        scene: Every setting, given or drawn.
        truth: The pulse and breathing that it shows.
        person: Who the photograph is of.
    """

    def __init__(
        self,
        scene: Scene,
        truth: Truth,
        person: str,
        portrait: Portrait,
        seed: int,
        origin: dict[str, Any],
    ) -> None:
        self.scene, self.truth, self.person = scene, truth, person
        self._portrait, self._seed, self.origin = portrait, seed, origin

    def __iter__(self) -> Iterator[tuple[NDArray[Any], float]]:
        frames = render(self.scene, self._portrait, self.truth, self._seed)
        if self.scene.codec == "lossless":
            yield from frames
            return
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "clip" + encoding.suffix(self.scene))
            encoding.encode(frames, self.scene, path)
            yield from encoding.decode(path, self.scene)

    def write(
        self,
        stem: str | os.PathLike[str],
        *,
        tags: dict[str, str] | None = None,
        overwrite: bool = False,
    ) -> Path:
        """Write the video, ``stem.ref.csv`` and ``stem.meta.json``, and return the video's path.

        ``tags`` are added to those by which ``edgevitals evaluate`` can break its scores down.
        """
        video, reference, meta, *other_videos = clip_files(Path(stem), self.scene)
        make_folder(video.parent)
        for path in (video, reference, meta, *other_videos):
            check_writable(path, overwrite)
        rows = zip(self.truth.time_s, self.truth.ppg, self.truth.resp, strict=True)
        with whole_file(video) as partial:
            encoding.encode(
                render(self.scene, self._portrait, self.truth, self._seed), self.scene, partial
            )
            # The description is written last, so it is there only beside the rest of its clip.
            for path in (meta, *other_videos):
                path.unlink(missing_ok=True)
        lines = (f"{time_s:.5f},{ppg:.4f},{resp:.4f}\n" for time_s, ppg, resp in rows)
        write_text(reference, "time_s,ppg,resp\n" + "".join(lines))
        write_text(meta, json.dumps(describe(self, tags or {}, video)) + "\n")
        return video


def clip_files(stem: Path, scene: Scene) -> list[Path]:
    """The video, the reference, the description, and the video that another codec would make."""
    own = encoding.suffix(scene)
    suffixes = (own, REFERENCE_SUFFIX, META_SUFFIX, ".mkv" if own == ".mp4" else ".mp4")
    return [Path(f"{stem}{suffix}") for suffix in suffixes]


def describe(clip: SyntheticClip, tags: dict[str, str], video: Path) -> dict[str, Any]:
    """The contents of the clip's ``.meta.json``."""
    return {
        "format": META_FORMAT,
        "person": clip.person,
        "has_pulse": bool(clip.scene.heart_rate_bpm and clip.scene.pulse_depth),
        "tags": {"video": "synthetic"}
        | {tag: str(getattr(clip.scene, tag)) for tag in _TAGS}
        | tags,
        "video_bytes": video.stat().st_size,
        "made_from": clip.origin,
        "scene": dataclasses.asdict(clip.scene),
        "beat_times_s": clip.truth.beat_times_s.round(5).tolist(),
    }
