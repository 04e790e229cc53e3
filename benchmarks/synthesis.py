"""Synthetic frames a second, beside the frames a second that a small network trains on.

Both run on one thread. The network has the layers of DeepPhys, the cheapest that would be trained
on these frames, so it is the one most easily starved. It needs torch.
"""

import sys
import time
from typing import Any

import cv2

from edgevitals.synthetic import Synthesizer

BATCH = 128


def training_rate_hz() -> float:
    import torch

    nn: Any = torch.nn
    torch.set_num_threads(1)

    def branch() -> Any:
        layers = []
        for before, after in ((3, 32), (32, 64)):
            layers += [nn.Conv2d(before, after, 3, padding=1), nn.Tanh()]
            layers += [nn.Conv2d(after, after, 3, padding=1), nn.Tanh(), nn.AvgPool2d(2)]
        return nn.Sequential(*layers, nn.Flatten())

    motion, appearance = branch(), branch()
    head = nn.Sequential(nn.Linear(64 * 9 * 9, 128), nn.Tanh(), nn.Linear(128, 1))
    optimiser = torch.optim.Adam(nn.ModuleList([motion, appearance, head]).parameters())
    frames, times_s = torch.randn(BATCH, 3, 36, 36), []
    for _ in range(8):
        start_s = time.process_time()
        optimiser.zero_grad()
        head(motion(frames) * appearance(frames).sigmoid()).square().mean().backward()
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
        sys.exit("This benchmark needs torch: pip install torch")
    maker = Synthesizer(faces)
    print("| frame | codec | frames made for each one trained on |\n|---|---|---:|")
    for side_px in (96, 160):
        for name, settings in (("as drawn", {}), ("lossless", {"codec": "lossless"})):
            ratio = supply_rate_hz(maker, side_px, **settings) / demand_hz
            print(f"| {side_px}x{side_px} | {name} | {ratio:.1f} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
