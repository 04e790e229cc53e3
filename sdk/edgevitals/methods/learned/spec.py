"""How a network is fed, and what comes out of it. docs/models.md describes each field."""

import json
from dataclasses import asdict, dataclass, fields

from edgevitals.errors import ModelError, UsageError
from edgevitals.face.regions import SKIN_COUNT
from edgevitals.rules import check_field, one_of, quoted, within
from edgevitals.signals import SAMPLE_RATE_HZ

FORMAT = 1
PICTURES = ("difference", "appearance", "frame")
# Networks that read a window of traces take this many samples, as one of these sets of inputs.
TRACE_FRAMES = 300
SPECTRA, MAP = ("pulse_spectrum", "motion_spectrum"), ("map",)
SPECTRUM_SHAPE = (2, 15, 10)  # view, step, bin
MAP_SHAPE = (1, 3, SKIN_COUNT, TRACE_FRAMES)
DENOISERS = ("none", "lstm", "lstm_no_noise", "frequency_subtraction", "waveform_subtraction")
# Wide enough to leave every rate that we report nearly untouched.
BANDS_HZ = {"pulse": (0.5, 5.0), "breathing": (0.06, 1.0)}


@dataclass(frozen=True, kw_only=True)
class Spec:
    signal: str = one_of(*BANDS_HZ, default="pulse")
    inputs: tuple[str, ...] = ("difference", "appearance")
    frames: int = within(1, 600, default=1)
    output: str = one_of("derivative", "waveform", "spectrum", default="derivative")
    rate_hz: float = within(2, 120, default=30)
    side_px: int = within(8, 256, default=36)
    crop_widths: float = within(0.5, 5, or_zero=True, default=1.6)
    crop_drop_widths: float = within(-1, 2, default=0)
    follows_head: bool = one_of(True, False, default=True)
    denoiser: str = one_of(*DENOISERS, default="none")

    def __post_init__(self) -> None:
        for each in fields(self):
            check_field(each, getattr(self, each.name))
        names = tuple(self.inputs) if isinstance(self.inputs, tuple | list) else ()
        are_pictures = names and all(name in PICTURES and names.count(name) == 1 for name in names)
        if not (are_pictures or names in (SPECTRA, MAP)):
            raise UsageError(
                f"inputs is {quoted(self.inputs)}; list some of {', '.join(PICTURES)}."
            )
        object.__setattr__(self, "inputs", names)
        if self.reads_traces:
            self._check_traces()
        elif self.output == "spectrum":
            raise UsageError("output is 'spectrum'; choose derivative or waveform.")
        if self.rate_hz < (least_hz := 2 * BANDS_HZ[self.signal][1]):
            raise UsageError(
                f"rate_hz is {self.rate_hz!r}; {self.signal} needs {least_hz:g} or more."
            )
        if self.denoiser != "none" and (self.frames > 1 or self.output != "derivative"):
            raise UsageError("a denoiser needs a network that gives a derivative for each frame.")

    def _check_traces(self) -> None:
        needs = {"signal": "pulse", "frames": TRACE_FRAMES, "rate_hz": SAMPLE_RATE_HZ}
        needs["output"] = "spectrum" if self.inputs == SPECTRA else "waveform"
        for name, value in needs.items():
            if getattr(self, name) != value:
                raise UsageError(
                    f"{name} is {getattr(self, name)!r}; a network over traces needs {value!r}."
                )

    @property
    def reads_traces(self) -> bool:
        """Whether it takes a window of the patches' colours, and no picture."""
        return self.inputs in (SPECTRA, MAP)

    @property
    def input_shape(self) -> tuple[int, ...]:
        if self.reads_traces:
            return SPECTRUM_SHAPE if self.inputs == SPECTRA else MAP_SHAPE
        return (1, 3, *[self.frames] * (self.frames > 1), self.side_px, self.side_px)

    @property
    def has_lstm(self) -> bool:
        return self.denoiser.startswith("lstm")


def to_text(spec: Spec) -> str:
    return json.dumps({"format": FORMAT, **asdict(spec)})


def from_text(text: str) -> Spec:
    values = versioned(text, FORMAT)
    names = [each.name for each in fields(Spec)]
    # A default could change, and a stored model's meaning must not.
    if missing := [name for name in names if name not in values]:
        raise ModelError(f"its metadata lacks {', '.join(missing)}. Export it again.")
    try:
        return Spec(**{name: values[name] for name in names})  # type: ignore[arg-type]
    except UsageError as error:
        raise ModelError(f"in its metadata, {error}") from None


def versioned(text: str, newest: int) -> dict[str, object]:
    """A stored JSON object, without its ``format``."""
    try:
        values = json.loads(text)
    except (ValueError, RecursionError):
        values = None
    version = values.pop("format", None) if isinstance(values, dict) else None
    if type(version) is not int or version < 1:
        raise ModelError("its metadata is damaged. Export or copy it again.")
    if version > newest:
        raise ModelError(
            f"it has format {quoted(version)}, and this version reads up to {newest}. "
            "Upgrade edgevitals."
        )
    return dict(values)
