"""The three data sets of the University of Burgundy: UBFC-rPPG 1 and 2, and UBFC-Phys."""

import numpy as np

from edgevitals.errors import SourceError
from edgevitals.evaluation.layouts.base import Clip, Folder, Found
from edgevitals.evaluation.reference import Reference, from_zero
from edgevitals.tables import read_table

PHYS_RATE_HZ = 64


class FirstClip(Clip):
    def reference(self, frame_count: int | None) -> Reference:
        """Columns of time in ms, heart rate, SpO2 and PPG."""
        table = read_table(self.reference_path, width=4)
        time_s = table.numbers(0) / 1000
        return Reference(self.reference_path, table.numbers(3), from_zero(time_s))


class SecondClip(Clip):
    def reference(self, frame_count: int | None) -> Reference:
        """Rows of PPG, heart rate and time. The last two are unreliable, so samples go by frame."""
        table = read_table(self.reference_path)
        if len(table.rows) != 3:
            raise SourceError(
                f"{self.reference_path} has {len(table.rows)} rows where there should be 3: PPG, "
                "heart rate and time."
            )
        ppg = table.row_numbers(0)
        if frame_count is None or abs(frame_count - len(ppg)) <= 0.01 * len(ppg):
            return Reference(self.reference_path, ppg)
        # The video was cut short or converted to another frame rate, so only time can match them.
        time_s = table.row_numbers(2)
        even_s = np.linspace(0, np.nanmax(from_zero(time_s), initial=0), len(ppg))
        return Reference(self.reference_path, ppg, even_s)


class PhysClip(Clip):
    def reference(self, frame_count: int | None) -> Reference:
        ppg = read_table(self.reference_path, width=1).numbers(0)
        return Reference(self.reference_path, ppg, np.arange(len(ppg)) / PHYS_RATE_HZ)


def find_first(folder: Folder) -> Found:
    if reference := folder.get("gtdump.xmp"):
        for video in folder.videos("vid"):
            yield FirstClip(video=video, reference_path=reference, person=folder.path.name)


def find_second(folder: Folder) -> Found:
    if reference := folder.get("ground_truth.txt"):
        for video in folder.videos("vid"):
            yield SecondClip(video=video, reference_path=reference, person=folder.path.name)


def find_phys(folder: Folder) -> Found:
    for reference, match in folder.matching(r"bvp_((s\d+)_(T\d+))\.csv"):
        person, tags = match[2].lower(), {"task": match[3].upper()}
        for video in folder.videos(f"vid_{match[1]}"):
            yield PhysClip(video=video, reference_path=reference, person=person, tags=tags)
