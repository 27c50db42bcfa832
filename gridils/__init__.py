"""Optimal load shedding and its locational price, for pandapower networks."""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gridils.api.cct import cct as cct
    from gridils.api.check import check as check
    from gridils.api.contracts import contracts as contracts
    from gridils.api.curve import curve as curve
    from gridils.api.equilibrium import equilibrium as equilibrium
    from gridils.api.flow import flow as flow
    from gridils.api.ilm import ilm as ilm
    from gridils.api.load_result import load_result as load_result
    from gridils.api.margin import margin as margin
    from gridils.api.read_network import read_network as read_network
    from gridils.api.reliability import reliability as reliability
    from gridils.api.reserve import reserve as reserve
    from gridils.api.run import run as run
    from gridils.api.schedule import schedule as schedule
    from gridils.api.schedule import schedule_model as schedule_model
    from gridils.api.screen import screen as screen
    from gridils.api.shed import shed as shed
    from gridils.api.template import template as template
    from gridils.errors import InputError as InputError
    from gridils.ilm.limit import Gradient as Gradient
    from gridils.ilm.limit import OperatingPoint as OperatingPoint
    from gridils.ilm.limit import Reading as Reading
    from gridils.ilm.limit import SecurityLimit as SecurityLimit
    from gridils.report.result import Result as Result
    from gridils.reserves.customer import ReserveCustomer as ReserveCustomer

# Each is imported on first use: pandapower alone takes seconds.
_HOMES = {
    "Gradient": "ilm.limit",
    "InputError": "errors",
    "OperatingPoint": "ilm.limit",
    "Reading": "ilm.limit",
    "ReserveCustomer": "reserves.customer",
    "Result": "report.result",
    "SecurityLimit": "ilm.limit",
    "cct": "api.cct",
    "check": "api.check",
    "contracts": "api.contracts",
    "curve": "api.curve",
    "equilibrium": "api.equilibrium",
    "flow": "api.flow",
    "ilm": "api.ilm",
    "load_result": "api.load_result",
    "margin": "api.margin",
    "read_network": "api.read_network",
    "reliability": "api.reliability",
    "reserve": "api.reserve",
    "run": "api.run",
    "schedule": "api.schedule",
    "schedule_model": "api.schedule",
    "screen": "api.screen",
    "shed": "api.shed",
    "template": "api.template",
}
__all__ = list(_HOMES)


class _Package(ModuleType):
    def __getattr__(self, name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'gridils' has no attribute '{name}'")
        return getattr(import_module(f"gridils.{_HOMES[name]}"), name)

    def __setattr__(self, name: str, value: object) -> None:
        # Importing a folder that is named like a command must not hide the command.
        if not (name in _HOMES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return sorted(_HOMES)


sys.modules[__name__].__class__ = _Package
