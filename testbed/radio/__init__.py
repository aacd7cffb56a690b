"""From symbols to a waveform, and from recorded IQ back to symbols."""
