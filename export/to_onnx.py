"""Write trained weights as one ONNX file: the same as ``edgevitals export``.

python export/to_onnx.py WEIGHTS MODEL.onnx
"""

import sys

from edgevitals.cli import main

if __name__ == "__main__":
    sys.argv.insert(1, "export")
    main()
