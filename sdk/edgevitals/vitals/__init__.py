"""From a waveform to numbers."""
