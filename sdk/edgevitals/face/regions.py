"""The patches of skin and of surroundings whose colours are measured."""

import cmath

import numpy as np
from numpy.typing import NDArray

from edgevitals.backends.device import Picture
from edgevitals.face.networks import Mesh, Points, roll_of

# Landmarks at the centres of skin patches. The first stay bare under a face mask or a beard.
UPPER_FACE = [151, 9, 108, 337, 69, 299, 67, 297, 10, 6]
CHEEKS = [118, 347, 101, 330, 50, 280, 123, 352, 205, 425, 203, 423, 187, 411, 214, 434]
LOWER_FACE = [195, 4, 200, *CHEEKS]
SKIN_LANDMARKS = UPPER_FACE + LOWER_FACE
SKIN_COUNT = len(SKIN_LANDMARKS)
_PAIRED = [*UPPER_FACE[2:8], *CHEEKS]  # each on one side of the face, and then on the other
# The place that each patch has in a mirror.
MIRRORED_PLACES = np.array(
    [
        SKIN_LANDMARKS.index(_PAIRED[_PAIRED.index(each) ^ 1] if each in _PAIRED else each)
        for each in SKIN_LANDMARKS
    ]
)
# Hair, wall and shoulders, in face widths from the bridge of the nose. The neck has a pulse.
SURROUNDINGS = np.array(
    [
        *(-0.22 - 0.72j, 0.22 - 0.72j, -0.7 - 0.75j, 0.7 - 0.75j),
        *(-0.85 - 0.3j, 0.85 - 0.3j, -0.85 + 0.15j, 0.85 + 0.15j),
        *(-0.8 + 0.6j, 0.8 + 0.6j, -0.8 + 1.15j, 0.8 + 1.15j),
    ]
)
PATCH_COUNT = SKIN_COUNT + len(SURROUNDINGS)
NOSE_BRIDGE = 6
RADIUS_FACE_WIDTHS = 0.11


def patch_centres(mesh: Mesh) -> Points:
    """Skin patches, then the surroundings."""
    around = mesh.points[NOSE_BRIDGE] + SURROUNDINGS * cmath.rect(
        mesh.width_px, roll_of(mesh.points)
    )
    return np.concatenate([mesh.points[SKIN_LANDMARKS], around])


def patch_radius_px(width_px: float) -> float:
    """Well within the kernel's limits, since the face may grow or shrink in the next frame."""
    return min(max(RADIUS_FACE_WIDTHS * width_px, 1.5), 3000)


def patch_colours(image: Picture, centres: Points, width_px: float) -> NDArray[np.float64]:
    """Mean RGB under a smooth bump at each centre; NaN for a patch mostly outside the frame.

    The bump moves by fractions of a pixel. A hard edge would jump from one pixel to the next,
    and each jump would be larger than the pulse.
    """
    return image.patch_mean(centres.view(float).reshape(-1, 2), patch_radius_px(width_px))
