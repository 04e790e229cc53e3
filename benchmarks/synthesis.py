"""Synthetic frames a second, beside the frames a second that a small network trains on.

Both run on one thread. The network is the shipped DeepPhys. It needs the train extra.
"""

import sys
import time
from typing import Any

import cv2

from edgevitals.synthetic import Synthesizer

BATCH = 128


def training_rate_hz() -> float:
    import torch

    from edgevitals.training.networks import Encoder
    from edgevitals.training.recipe import read_recipe
    from edgevitals.training.stages import STEPS_PER_APPEARANCE

    torch.set_num_threads(1)
    encoder = Encoder(read_recipe("deepphys", {}))
    optimiser = torch.optim.Adam(encoder.parameters())
    frames, times_s = torch.randn(BATCH, 3, 36, 36).to(memory_format=torch.channels_last), []
    for _ in range(8):
        start_s = time.process_time()
        optimiser.zero_grad()
        encoder(frames, frames[::STEPS_PER_APPEARANCE])[0].square().mean().backward()
        optimiser.step()
        times_s.append(time.process_time() - start_s)
    return BATCH / min(times_s)


def supply_rate_hz(maker: Synthesizer, side_px: int, **settings: Any) -> float:
    """Over varied 20 s clips, with the preparing of each one's photograph."""
    start_s = time.process_time()
    clips = (
        maker.clip(n, width_px=side_px, height_px=side_px, duration_s=20, **settings)
        for n in range(12)
    )
    return sum(1 for clip in clips for _ in clip) / (time.process_time() - start_s)


def main(faces: str | None = None) -> None:
    cv2.setNumThreads(1)
    try:
        demand_hz = training_rate_hz()
    except ImportError:
        sys.exit("This benchmark needs the train extra: pip install '.[train]'")
    maker = Synthesizer(faces)
    print("| frame | codec | frames made for each one trained on |\n|---|---|---:|")
    for side_px in (96, 160):
        for name, settings in (("as drawn", {}), ("lossless", {"codec": "lossless"})):
            ratio = supply_rate_hz(maker, side_px, **settings) / demand_hz
            print(f"| {side_px}x{side_px} | {name} | {ratio:.1f} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
