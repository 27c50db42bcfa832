"""What the results share whose state another study can start from."""

from abc import ABC, abstractmethod
from copy import deepcopy

from pandapower import pandapowerNet

from gridils.errors import bad_input, listed
from gridils.findings import StateFindings
from gridils.grid.set_points import other_branches, set_points_in, with_set_points
from gridils.grid.validation import require_tables
from gridils.report.result import Result


class StateResult(Result, StateFindings, ABC):
    @abstractmethod
    def _state(self, net: pandapowerNet, hour: int | None) -> pandapowerNet:
        """A copy of the net in the state that the study ends in."""

    def _when(self, hour: int | None) -> str:
        """Which of its states `hour` picks, as words to put before the result's name."""
        return ""

    def _refuse_hour(self, hour: object) -> None:
        if hour is not None:
            raise bad_input("--hour", f"a result of {self._kind} holds one state", "Leave it out")

    def _studied(self, net: pandapowerNet) -> pandapowerNet:
        """A copy of the net with the set-points that the study began at, if it is that net."""
        if self.status != "solved":
            fault = f"its study is {self.status}, so it holds no state"
            raise bad_input("--dispatch", fault, "Give a result that is solved")
        if not self.network_digest:
            fault = "an earlier gridils saved it, without all the set-points of its state"
            raise bad_input("--dispatch", fault, "Run that study again, with the same --out")
        if not isinstance(net, pandapowerNet):
            fault = f"a {type(net).__name__} is no pandapower net"
            raise bad_input("net", fault, "Give what gridils.read_network returns")
        require_tables(net)
        differing = other_branches(net, self.network_digest, self.network)
        changed = with_set_points(deepcopy(net), set_points_in(self.start))
        if differing:
            warning = (
                f"The dispatch was found with other rows of {listed(differing)} than these, "
                "so its flows and verdicts do not carry over."
            )
            changed["import_warnings"] = [*changed.get("import_warnings", ()), warning]
        return changed
