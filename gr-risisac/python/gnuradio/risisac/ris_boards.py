"""RIS Boards: a RIS Controller and a RIS Driver for each of a scene's surfaces."""

from collections.abc import Mapping, Sequence
from typing import Any

from gnuradio import gr
from gnuradio.risisac._runtime.block import checked_scene
from gnuradio.risisac.ris_controller import ris_controller
from gnuradio.risisac.ris_driver import ris_driver

from risisac.errors import InputError
from risisac.model.scene import Scene

__all__ = ["ris_boards"]


class ris_boards(gr.hier_block2):
    """Steers every surface, with the drivers in series on the echo stream. It takes the sequencer's `schedule`.

    The arguments are the RIS Driver's. Each is one value for all boards, or a list with one for each in the scene's
    order; `device` and `address` may also be text with commas. The flowgraph stops when no board is left.

    Attributes:
        controllers, drivers: One of each for each surface.
    """

    def __init__(
        self,
        scene: Scene,
        device: Any,
        address: str | Sequence[str] = "",
        flip_horizontal: bool | Sequence[bool] = False,
        flip_vertical: bool | Sequence[bool] = False,
        transpose: bool | Sequence[bool] = False,
        latency_s: float = 0.005,
        give_up_s: float = 3.0,
        options: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    ) -> None:
        stream = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        super().__init__("ris_boards", stream, stream)
        count = len(checked_scene(scene).surfaces)
        given = {"device": device, "address": address, "options": options}
        given |= {"flip_horizontal": flip_horizontal, "flip_vertical": flip_vertical, "transpose": transpose}
        each = {name: _one_for_each(name, value, count) for name, value in given.items()}
        addresses = [str(address) for address in each["address"] if address]
        if len(set(addresses)) < len(addresses):
            raise InputError(f"address: the scene has {count} surfaces; give each its own address, with commas between")
        self.controllers = [ris_controller(scene, number) for number in range(count)]
        self.drivers = [
            ris_driver(
                scene,
                **{name: values[number] for name, values in each.items()},
                latency_s=latency_s,
                give_up_s=give_up_s,
                surface=number,
            )
            for number in range(count)
        ]
        self.message_port_register_hier_in("schedule")
        self.connect(self, *self.drivers, self)
        for controller, driver in zip(self.controllers, self.drivers, strict=True):
            driver.peers = self.drivers
            self.msg_connect(self, "schedule", controller, "schedule")
            self.msg_connect(controller, "commands", driver, "commands")


def _one_for_each(name: str, value: Any, count: int) -> list[Any]:
    if isinstance(value, str):
        value = [part.strip() for part in value.split(",")]
    values = list(value) if isinstance(value, list | tuple) else [value]
    if len(values) not in (1, count):
        raise InputError(f"{name}: has {len(values)} entries, but the scene has {count} surface{'s' * (count > 1)}")
    return values * (count // len(values))
