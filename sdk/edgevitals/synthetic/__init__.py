"""Video of a face whose pulse and breathing are known."""

from edgevitals.synthetic.clip import SyntheticClip
from edgevitals.synthetic.physiology import Truth
from edgevitals.synthetic.scene import Scene
from edgevitals.synthetic.synthesizer import Synthesizer

__all__ = ["Scene", "Synthesizer", "SyntheticClip", "Truth"]
