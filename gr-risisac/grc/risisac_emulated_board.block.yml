id: risisac_emulated_board
label: Emulated Board
category: '[RIS ISAC]/Simulation'
flags: [show_id, not_dsp, disable_bypass, python]

parameters:
-   id: board
    label: Board
    dtype: string
    default: "open-source-ris"
-   id: fault
    label: Fault
    dtype: string
    default: "none"
-   id: after
    label: After patterns
    dtype: int
    default: "40"
    hide: ${ 'all' if fault == 'none' else 'none' }
-   id: count
    label: For patterns
    dtype: int
    default: "1"
    hide: ${ 'all' if fault == 'none' else 'none' }
-   id: late_s
    label: Late by (s)
    dtype: real
    default: "0.1"
    hide: ${ 'none' if fault == 'late' else 'all' }

value: ${ risisac.board_emulator(board, fault=fault, after=after, count=count, late_s=late_s) }

asserts:
- ${ after >= 0 and count >= 0 }

templates:
    imports: from gnuradio import risisac
    var_make: |-
        self.${id} = ${id} = risisac.board_emulator(${board}, fault=${fault}, after=${after}, count=${count}, late_s=${late_s}).start()

documentation: |-
    A RIS board on a pseudo-terminal or a loopback socket, which speaks the real one's protocol. This block is a variable: give its ID to the Emulated USRP, and ID.address to the RIS Driver.

    Parameters:
        Board: open-source-ris or openris.
        Fault: none, late (latched and confirmed late), mute (no reply), reboot, or unplug (for good).
        After patterns: how many go well first.
        For patterns: how many then have the fault; 0 for all.
        Late by (s): the extra time that a late pattern takes.

file_format: 1
