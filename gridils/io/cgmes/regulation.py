"""The RegulatingControl of each piece of equipment, and an account of those not followed."""

import math
from collections import defaultdict
from dataclasses import dataclass

from pandapower.auxiliary import pandapowerNet

from gridils.errors import listed
from gridils.io.cgmes.connectivity import Connectivity
from gridils.io.cgmes.model import Model, Record, flag, number, records
from gridils.io.limits import PLAUSIBLE_TARGET_PU
from gridils.io.row_keys import Element

_MULTIPLIERS = {"none": 1.0, "k": 1e3, "M": 1e6}


@dataclass(frozen=True)
class RegulatingControl:
    """An enabled control. A voltage is in pu, and a flow in MW, Mvar or kA into the terminal."""

    mode: str
    terminal: str
    bus: int
    target: float
    deadband: float
    is_continuous: bool

    @property
    def band(self) -> tuple[float, float]:
        """CIM's deadband is the whole width."""
        return self.target - self.deadband / 2, self.target + self.deadband / 2


class RegulatingControls:
    """Looks up controls, and gathers warnings by their reason."""

    def __init__(self, net: pandapowerNet, model: Model, connectivity: Connectivity) -> None:
        self._net, self._connectivity = net, connectivity
        self._controls = records(model, "RegulatingControl", "TapChangerControl")
        self._warned: dict[str, dict[Element, str]] = defaultdict(dict)

    def is_enabled(self, equipment: Record) -> bool:
        """Both the control and the equipment's own part in it must be on."""
        return (
            flag(self._control(equipment), "enabled", False)
            and flag(equipment, "controlEnabled", True)
            and flag(equipment, "ltcFlag", True)
        )

    def of(self, element: Element, equipment: Record, *modes: str) -> RegulatingControl | None:
        """None if it is off. Also, with a warning, if it is in another mode or is unusable."""
        if not self.is_enabled(equipment):
            return None
        control = self._control(equipment)
        mode, terminal = control.get("mode", "blank"), control.get("Terminal", "")
        bus = self._connectivity.bus(terminal)
        target = number(control, "targetValue")
        if mode not in modes:
            self.not_followed(element, f"its mode is {mode}")
        elif bus is None:
            self.not_followed(element, "the terminal that it regulates is not in the model")
        elif not math.isfinite(target):
            self.not_followed(element, "it has no target")
        elif scale := self._scale(element, control, bus):
            deadband = abs(number(control, "targetDeadband", 0))
            is_continuous = not flag(control, "discrete", True)
            return RegulatingControl(
                mode, terminal, bus, target * scale, deadband * scale, is_continuous
            )
        return None

    def not_followed(self, element: Element, reason: str) -> None:
        self.warn(element, f"the control is not followed and the stored setting holds, as {reason}")

    def warn(self, element: Element, fault: str) -> None:
        """Of equipment that is in service."""
        table = self._net[element.table]
        if table.at[element.label, "in_service"]:
            name = table.at[element.label, "name"]
            shown = f"{element} ({name})" if isinstance(name, str) else str(element)
            self._warned[fault][element] = shown

    def warnings(self) -> list[str]:
        return [f"{listed(names.values(), 4)}: {fault}." for fault, names in self._warned.items()]

    def _control(self, equipment: Record) -> Record:
        identifier: str = equipment.get("RegulatingControl") or equipment.get(
            "TapChangerControl", ""
        )
        return self._controls.get(identifier, {})

    def _scale(self, element: Element, control: Record, bus: int) -> float | None:
        """From the file's target to pu, MW, Mvar or kA."""
        multiplier = control.get("targetValueUnitMultiplier", "none")
        if control["mode"] == "currentFlow":
            # Some writers state the multiplier of a power, and give amperes.
            return 1.0 if multiplier == "k" and abs(number(control, "targetValue")) < 20 else 1e-3
        if control["mode"] != "voltage":
            if multiplier not in ("M", "none"):
                fault = f"its target has the multiplier '{multiplier}', but is taken in MW or Mvar"
                self.warn(element, f"{fault}, as CGMES prescribes")
            return 1.0
        # Some writers give kV whatever multiplier they state.
        low_pu, high_pu = PLAUSIBLE_TARGET_PU
        kv, stored_pu = self._net.bus.at[bus, "vn_kv"], self._net.bus.at[bus, "start_vm_pu"]
        for volts in (_MULTIPLIERS.get(multiplier, 1e3), 1e3):
            scale = volts / 1e3 / float(kv)
            target_pu = number(control, "targetValue") * scale
            # A base voltage may be far from the level at which the bus runs.
            if low_pu <= target_pu <= high_pu or abs(target_pu - stored_pu) < 0.1:
                return scale
        self.not_followed(element, f"its target is outside {low_pu} to {high_pu} pu")
        return None
