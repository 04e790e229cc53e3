"""One method's run as plain data: what ``--json`` prints, and the table and the report show."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from edgevitals.evaluation.layouts.base import Clip
from edgevitals.evaluation.measuring import BREATHING_PREFIX, Result
from edgevitals.evaluation.metrics import summarise
from edgevitals.evaluation.run import MethodRun
from edgevitals.evaluation.scoring import BREATHING, PROTOCOLS, PULSE, Vital

Scored = Sequence[tuple[Clip, Result]]
UNTAGGED = "(none)"


def summary_of(run: MethodRun, tags: Sequence[str]) -> dict[str, Any]:
    kinds = sorted({clip.tags["video"] for clip, _ in run.scored})
    # Real and synthetic video are never shown only as one figure.
    tags = list(dict.fromkeys([*["video"] * (len(kinds) > 1), *tags]))
    return {
        "method": run.method,
        "video": " and ".join(kinds) or None,
        **_group(run.scored),
        "failed": len(run.failures),
        "failures": [{"clip": name, "error": why} for name, why in sorted(run.failures.items())],
        "by": {tag: _breakdown(run.scored, tag) for tag in tags},
        "per_clip": [_one_clip(clip, result) for clip, result in run.scored],
    }


def _group(scored: Scored) -> dict[str, Any]:
    return {
        **_protocols(scored, "", PULSE),
        "breathing": _protocols(scored, BREATHING_PREFIX, BREATHING),
        "clips": len(scored),
        **_counts(scored),
    }


def _protocols(scored: Scored, prefix: str, vital: Vital) -> dict[str, Any]:
    """The live figures, with those of the papers' protocols inside."""
    live, *others = (_figures(scored, prefix + protocol, vital) for protocol in PROTOCOLS)
    return live | dict(zip(PROTOCOLS[1:], others, strict=True))


def _counts(scored: Scored) -> dict[str, int]:
    return {
        "refused": sum(result.is_refused for _, result in scored),
        "pulseless_s": sum(result.pulseless_s for _, result in scored),
        "invented_s": sum(result.invented_s for _, result in scored),
    }


def _figures(scored: Scored, protocol: str, vital: Vital = PULSE) -> dict[str, Any]:
    tables = defaultdict(list)
    for clip, result in scored:
        if protocol in result.tables:
            tables[clip.person].append(result.tables[protocol])
    figures = summarise({person: np.concatenate(each) for person, each in tables.items()}, vital)
    return figures | {"left_out": sum(result.left_out.get(protocol, 0) for _, result in scored)}


def _breakdown(scored: Scored, tag: str) -> dict[str, Any]:
    groups = defaultdict(list)
    for clip, result in scored:
        groups[clip.all_tags.get(tag, UNTAGGED)].append((clip, result))
    in_order = sorted(groups, key=lambda value: re.sub(r"\d+", lambda n: n[0].zfill(12), value))
    return {value: _group(groups[value]) for value in in_order}


def _one_clip(clip: Clip, result: Result) -> dict[str, Any]:
    figures = _figures([(clip, result)], "live")
    del figures["intervals"], figures["people"]
    return {"clip": clip.name, "tags": clip.all_tags, **figures, **_counts([(clip, result)])}
