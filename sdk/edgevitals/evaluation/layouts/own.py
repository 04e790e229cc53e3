"""Our layout: NAME.<video> beside NAME.ref.csv and, if wanted, NAME.meta.json."""

import re
from pathlib import Path
from typing import Any

from edgevitals.errors import SourceError
from edgevitals.evaluation.layouts.base import Broken, Clip, Folder, Found, read_json
from edgevitals.evaluation.reference import Reference, unless_unusable
from edgevitals.tables import read_table

REFERENCE_SUFFIX = ".ref.csv"
META_SUFFIX = ".meta.json"
META_FORMAT = 1


class OwnClip(Clip):
    def reference(self, frame_count: int | None) -> Reference:
        table = read_table(self.reference_path, ("time_s", "ppg"))
        resp = unless_unusable(lambda: table.numbers("resp")) if "resp" in table.header else None
        return Reference(self.reference_path, table.numbers("ppg"), table.numbers("time_s"), resp)


def find(folder: Folder) -> Found:
    for reference, match in folder.matching(f"(.+){re.escape(REFERENCE_SUFFIX)}"):
        meta_path = folder.get(match[1] + META_SUFFIX)
        for video in folder.videos(match[1]):
            try:
                meta = _read_meta(meta_path) if meta_path else {}
            except SourceError as error:
                yield Broken(video, str(error), (video,))
                continue
            yield OwnClip(
                video=video,
                reference_path=reference,
                other_files=(meta_path,) if meta_path else (),
                person=str(meta.get("person", f"{folder.path.name}/{match[1]}")),
                tags={tag: str(value) for tag, value in meta.get("tags", {}).items()},
                has_pulse=meta.get("has_pulse", True),
            )


def _read_meta(path: Path) -> dict[str, Any]:
    meta = read_json(path)
    if not isinstance(meta, dict):
        raise SourceError(f'{path} must hold an object, such as {{"person": "p1"}}.')
    if meta.get("format", META_FORMAT) != META_FORMAT:
        raise SourceError(
            f"{path} has format {meta['format']!r}, and this version reads {META_FORMAT}. "
            "Upgrade edgevitals, or correct the number."
        )
    if not isinstance(meta.get("tags", {}), dict):
        raise SourceError(f'{path}: tags must be an object, such as {{"motion": "still"}}.')
    if not isinstance(meta.get("has_pulse", True), bool):
        raise SourceError(f"{path}: has_pulse must be true or false.")
    tags = meta.get("tags", {})
    # JSON can spell half of a character, which no report could print.
    if any(
        re.search("[\ud800-\udfff]", str(s)) for s in (meta.get("person"), *tags, *tags.values())
    ):
        raise SourceError(f"{path}: its person or a tag has a broken \\u escape.")
    return meta
