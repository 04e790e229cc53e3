"""Random pictures in every format and memory layout, and what they mean in plain NumPy."""

from dataclasses import dataclass, field

import numpy as np
from hypothesis import strategies as st

from edgevitals._kernels import Image

LAYOUTS = ["packed", "packed", "padded", "mirrored", "upside_down", "spread", "transposed", "odd"]
LUMA = {"bt601": (0.299, 0.114), "bt709": (0.2126, 0.0722), "bt2020": (0.2627, 0.0593)}
CHROMA_STEPS = {"i420": (2, 2), "nv12": (2, 2), "i420_10": (2, 2), "i422": (1, 2), "i444": (1, 1)}
FORMATS = ["bgr8", "bgr16", "bgra", "grey8", "grey16", "rgb_float", *CHROMA_STEPS]


def lay_out(values, layout):
    """The same values, stored another way."""
    if layout == "mirrored":
        return values[:, ::-1].copy()[:, ::-1]
    if layout == "upside_down":
        return values[::-1].copy()[::-1]
    if layout == "transposed":
        return np.asfortranarray(values)
    if layout == "spread":
        return np.repeat(values, 2, axis=1)[:, ::2]
    if layout == "padded":
        return np.concatenate([values, values], axis=1)[:, : values.shape[1]]
    if layout == "odd":
        raw = np.frombuffer(b"\0" + values.tobytes(), values.dtype, offset=1)
        return raw.reshape(values.shape)
    return values


@dataclass
class Picture:
    kind: str
    arrays: list
    options: dict = field(default_factory=dict)

    def image(self):
        return getattr(Image, self.kind)(*self.arrays, **self.options)

    @property
    def is_yuv(self):
        return self.kind in ("yuv", "nv12")

    @property
    def plane_groups(self):
        """For each array, the planes that it holds."""
        order = slice(None, None, -1 if self.kind == "bgr" else 1)
        return [[a] if a.ndim == 2 else list(a.transpose(2, 0, 1)[order]) for a in self.arrays]

    @property
    def planes(self):
        return [plane.astype(float) for group in self.plane_groups for plane in group]

    @property
    def shape(self):
        return self.arrays[0].shape[:2]

    def steps(self, plane):
        """How many image pixels, down and across, one pixel of the plane covers."""
        return [1 if a == b else 2 for a, b in zip(plane.shape, self.shape, strict=True)]

    def pixels(self, channels):
        height, width = self.shape
        full = [np.kron(p, np.ones(self.steps(p)))[:height, :width] for p in self.planes]
        return self.to_colour(full, channels)

    def to_colour(self, planes, channels):
        dtype = self.arrays[0].dtype
        bits = self.options.get("bits", 8 * dtype.itemsize)
        white = 1 if dtype == np.float32 else 2**bits - 1
        kr, kb = LUMA[self.options.get("matrix", "bt601")]
        if self.is_yuv:
            unit = 2 ** (bits - 8)
            full = self.options["full_range"]
            y = planes[0] / white if full else (planes[0] / unit - 16) / 219
            u, v = ((p - 128 * unit) / (white if full else 224 * unit) for p in planes[1:])
            red, blue = y + 2 * (1 - kr) * v, y + 2 * (1 - kb) * u
            green = (y - kr * red - kb * blue) / (1 - kr - kb)
        else:
            red, green, blue = (p / white for p in (planes * 3)[:3])
        if channels == 1:
            return np.array([kr * red + (1 - kr - kb) * green + kb * blue])
        return np.array([red, green, blue])


sizes = st.tuples(st.integers(1, 40), st.integers(1, 40) | st.integers(41, 130))
channel_counts = st.sampled_from([1, 3])
seeds = st.integers(0, 2**32 - 1)


@st.composite
def pictures(draw, size=sizes):
    height, width = draw(size)
    name = draw(st.sampled_from(FORMATS))
    layout = draw(st.sampled_from(LAYOUTS))
    rng = np.random.default_rng(draw(seeds))
    bits = {"bgr16": 16, "grey16": 16, "i420_10": 10}.get(name, 8)

    def noise(*shape):
        values = rng.integers(0, 2**bits, shape, np.uint8 if bits == 8 else np.uint16)
        return lay_out(values, layout)

    if name == "bgra":
        return Picture("bgr", [noise(height, width, 4)[..., :3]])
    if name.startswith("bgr"):
        return Picture("bgr", [noise(height, width, 3)])
    if name.startswith("grey"):
        return Picture("grey", [noise(height, width)])
    if name == "rgb_float":
        return Picture("rgb", [lay_out(p, layout) for p in rng.random((3, height, width), "f")])
    down, across = CHROMA_STEPS[name]
    chroma = -(-height // down), -(-width // across)
    options = {"matrix": draw(st.sampled_from(list(LUMA))), "full_range": draw(st.booleans())}
    if name == "nv12":
        return Picture("nv12", [noise(height, width), noise(*chroma, 2)], options)
    planes = [noise(height, width), noise(*chroma), noise(*chroma)]
    return Picture("yuv", planes, {"bits": bits, **options})
