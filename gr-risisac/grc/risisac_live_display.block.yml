id: risisac_live_display
label: Live Display
category: '[RIS ISAC]/Display and recording'
flags: [python, need_qt_gui]

parameters:
-   id: scene
    label: Scene
    dtype: raw
    default: "risisac_scene_0"
    hide: part
-   id: frames_per_s
    label: Frames per second
    dtype: real
    default: "10"
-   id: show_sent
    label: Show beams sent
    dtype: bool
    default: "False"
    options: ["False", "True"]
    option_labels: ["No", "Yes"]
    hide: part
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   domain: message
    id: truth
    optional: true
-   domain: message
    id: sweeps
    optional: true
-   domain: message
    id: results

asserts:
- ${ type(scene).__name__ == 'Scene' }
- ${ 0.01 <= frames_per_s <= 100 }

templates:
    imports: from gnuradio import risisac
    make: |-
        <% win = 'self._%s_win' % id %>\
        risisac.live_display(${scene}, frames_per_s=${frames_per_s}, show_sent=${show_sent})
        ${win} = self.${id}.qwidget()
        ${gui_hint() % win}

documentation: |-
    Shows the site and its walls from above and from the side, the echo power over each panel's codebook, a range profile if there are several pilots, a RIS's pattern, the link and any fault. It skips sweeps rather than hold up the samples. Needs Generate Options set to QT GUI.

    Inputs:
        truth: from the Simulated Channel, to place the UEs (optional).
        sweeps: from the Echo Combiner, for the echo power maps and the range profile (optional).
        results: the positions of the Localizer Sink, or of the Tracker to show tracks too.

    Parameters:
        Scene: the ID of a Scene block.
        Frames per second: the most pictures a second. A slow machine draws fewer.
        Show beams sent: start with the switch on that marks the beams of the newest sweep.
        GUI Hint: where the widget goes, as row, column, row span, column span.

file_format: 1
