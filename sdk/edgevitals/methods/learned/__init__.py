"""Networks over a face's frames. Training prepares its inputs with this same code."""
