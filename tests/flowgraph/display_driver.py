"""Works the compiled live_display flowgraph as a user would, and prints as JSON what its widget plots."""

import json
import time

import numpy as np
from live_display import live_display
from PyQt5 import QtWidgets

application = QtWidgets.QApplication([])
flowgraph = live_display(sweeps_per_s=60.0)
window = flowgraph.display.qwidget()
(switch,) = flowgraph.findChildren(QtWidgets.QCheckBox)


def wait_until(condition, draw=True):
    while not condition():
        time.sleep(0.005)
        if draw:
            application.processEvents()


def plotted(layer):
    """Return a layer's (points, 3): x and y from above, and z from the side."""
    return np.column_stack([*window.views[0][layer].getData(), window.views[1][layer].getData()[1]])


def watch(frames=7):
    """Let the sweeps that are under way pass, and then note some frames that show a target."""
    settled = flowgraph.channel.nitems_read(0) // flowgraph.risisac_scene_0.frame.samples + 10
    wait_until(lambda: flowgraph.tracker.results_sent > settled)
    seen = []
    while len(seen) < frames:
        before = window.status.text()
        wait_until(lambda before=before: window.status.text() != before)
        if len(plotted("estimates")):
            seen.append((plotted("estimates")[0], window.link.text()))
    return {
        "estimate_m": np.median([estimate for estimate, _ in seen], axis=0).tolist(),
        "links": [link for _, link in seen],
        "truth_m": plotted("truth").tolist(),
    }


def fail(result):
    raise OSError("the disk is full")


flowgraph.show()
flowgraph.start()
report = {"before": watch()}
flowgraph.set_target_x_m(11)
flowgraph.set_target_y_m(18)
flowgraph.set_target_z_m(9)
flowgraph.set_tx_power_dbm(30)
switch.click()
report["after"] = watch()
marked = [len(window.maps[0]["sent"].getData()[0])]
window.show_sent.click()
wait_until(lambda: "of" in window.sent.text())
marked.append(len(window.maps[0]["sent"].getData()[0]))
assert (marked, window.sent.text()) == ([0, 27], "96 of 96 dwells sent")

frozen_at = flowgraph.tracker.results_sent
wait_until(lambda: flowgraph.tracker.results_sent > frozen_at + 40, draw=False)
before = window.status.text()
wait_until(lambda: window.status.text() != before)
report["sweeps_skipped"] = int(window.status.text().split()[1].rstrip(":")) - int(before.split()[1].rstrip(":"))

flowgraph.localizer.on_result(fail)
wait_until(lambda: "Stopped" in window.status.text())
report["status"] = window.status.text()
flowgraph.close()
print(json.dumps(report))
