"""From a stream of samples to sweeps: markers, framing and coherent combining."""
