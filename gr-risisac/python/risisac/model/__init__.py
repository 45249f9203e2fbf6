"""What a testbed is: its scene, panels, codebooks, schedule and waveform."""
