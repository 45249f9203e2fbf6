id: risisac_sweep_throttle
label: Sweep Throttle
category: '[RIS ISAC]/Simulation'
flags: [python, throttle]

parameters:
-   id: scene
    label: Scene
    dtype: raw
    default: "risisac_scene_0"
    hide: part
-   id: sweeps_per_s
    label: Sweeps per second
    dtype: real
    default: "10"

inputs:
-   label: in
    domain: stream
    dtype: complex

outputs:
-   label: out
    domain: stream
    dtype: complex

asserts:
- ${ type(scene).__name__ == 'Scene' }
- ${ 0 < sweeps_per_s < 1e6 }

templates:
    imports: from gnuradio import blocks
    make: |-
        blocks.throttle(gr.sizeof_gr_complex, ${sweeps_per_s} * ${scene}.frame.samples, True)
        self.${id}.set_min_output_buffer(0, 2**16)
    callbacks:
    - set_sample_rate(${sweeps_per_s} * (${scene}).frame.samples)

documentation: |-
    GNU Radio's Throttle, set in sweeps. It slows a simulation or a replay down to a pace that one can watch. Do not use it with a radio.

    Inputs:
        in: pilot or echo samples.

    Outputs:
        out: the same samples and tags.

    Parameters:
        Scene: the ID of a Scene block.
        Sweeps per second: the highest pace. The paper's scene has 69 in real time.

file_format: 1
