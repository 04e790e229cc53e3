"""``edgevitals synth``"""

import contextlib
import dataclasses
import functools
from json import loads
from pathlib import Path
from typing import Annotated, Any

import typer

from edgevitals.cli.common import (
    FacesOption,
    JobsOption,
    JsonOption,
    PulsesOption,
    assignment,
    check_jobs,
    print_json,
    report_error,
)
from edgevitals.errors import UsageError
from edgevitals.outputs.terminal import counting_bar, plain_console
from edgevitals.synthetic import Synthesizer, SyntheticClip
from edgevitals.synthetic import suite as test_suite
from edgevitals.synthetic.clip import clip_files, describe
from edgevitals.workers import run_locally

# One for each process, since reading the recordings takes seconds.
_synthesizer = functools.cache(Synthesizer)


@dataclasses.dataclass(frozen=True)
class _Order:
    faces: Path | None
    pulses: Path | None
    seed: int
    split: str
    plain: bool
    number: int
    stem: Path
    settings: dict[str, Any]
    tags: dict[str, str]

    def clip(self) -> SyntheticClip:
        maker = _synthesizer(self.faces, self.pulses, seed=self.seed, split=self.split)
        return maker.clip(self.number, plain=self.plain, **self.settings)

    def write(self) -> None:
        self.clip().write(self.stem, tags=self.tags, overwrite=True)


def synth(
    folder: Annotated[Path, typer.Argument(help="Where to write the clips.")],
    count: Annotated[
        int | None, typer.Option(metavar="N", help="How many clips; 1 by default.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="Chooses the series of clips; 0 by default.")
    ] = None,
    faces: FacesOption = None,
    pulses: PulsesOption = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="NAME=VALUE",
            help="Fix a setting, such as heart_rate_bpm=72 or duration_s=20. May be repeated.",
        ),
    ] = None,
    plain: Annotated[
        bool, typer.Option("--plain", help="Good conditions, in place of varied ones.")
    ] = False,
    suite: Annotated[
        bool, typer.Option("--suite", help="The test suite, on people kept out of training.")
    ] = False,
    jobs: JobsOption = 1,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace clips that exist.")
    ] = False,
    json: JsonOption = False,
) -> None:
    """Make video of a face whose pulse and breathing are known."""
    check_jobs(jobs)
    folder = folder.expanduser()
    if suite:
        if count is not None or seed is not None or assignments:
            raise UsageError("--suite is fixed, so it takes no --count, --seed or --set.")
        order = functools.partial(_Order, faces, pulses, test_suite.SEED, "test", True)
        orders = [
            order(number, folder / name, settings, {"condition": condition})
            for number, (name, condition, settings) in enumerate(test_suite.suite_clips())
        ]
    else:
        count, seed = 1 if count is None else count, seed or 0
        if count < 1:
            raise UsageError(f"--count is {count}; it must be 1 or more.")
        order = functools.partial(_Order, faces, pulses, seed, "train", plain)
        settings = dict(assignment(text, "heart_rate_bpm=72") for text in assignments or [])
        orders = [order(n, folder / f"seed{seed}_{n:04d}", settings, {}) for n in range(count)]

    # All are planned first, so that a mistake costs no time and changes no file.
    with counting_bar("Planning") as advance:
        plans = []
        for each in orders:
            plans.append(_plan(each, overwrite))
            advance(len(plans), len(orders))
    left = [each for each, (_, is_there) in zip(orders, plans, strict=True) if not is_there]
    with counting_bar("Rendering") as advance:
        advance(0, len(left))
        with contextlib.closing(run_locally([each.write for each in left], jobs)) as outcomes:
            for done, (place, outcome) in enumerate(outcomes, 1):
                if outcome.error:
                    report_error(f"{left[place].stem}: {outcome.error}")
                    raise typer.Exit(1)
                advance(done, len(left))

    for record, _ in plans if json else ():
        print_json(record)
    kept = f"; {len(orders) - len(left)} were already there" if len(left) < len(orders) else ""
    plain_console(stderr=json).print(
        f"Wrote {len(left)} synthetic clip{'s' * (len(left) != 1)} to {folder}{kept}. "
        "Score them with `edgevitals evaluate`."
    )


def _plan(order: _Order, overwrite: bool) -> tuple[dict[str, Any], bool]:
    """What ``--json`` prints of the clip, and whether that very clip is already written."""
    clip = order.clip()
    video, reference, meta, _ = files = clip_files(order.stem, clip.scene)
    record = {"video": str(video), "person": clip.person, **dataclasses.asdict(clip.scene)}
    if overwrite:
        return record, False
    with contextlib.suppress(OSError, ValueError):
        if loads(meta.read_bytes()) == describe(clip, order.tags, video) and reference.exists():
            return record, True
    with contextlib.suppress(OSError):
        if existing := [path for path in files if path.exists()]:
            raise UsageError(
                f"{existing[0]} already exists, and is not this clip. Choose another folder or "
                "--seed, or add --overwrite."
            )
    return record, False
