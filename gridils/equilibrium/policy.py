"""Policies: what a regulator allows. The built-in ones are stated as a user states their own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridils.arrays import Ints, Mask
from gridils.equilibrium.model import Market
from gridils.equilibrium.players import Consumers
from gridils.errors import bad_input, nearest
from gridils.io.case_file import Section

_SWITCHES = ("own_generation", "market_power", "storage", "premium", "capacity_market")


@dataclass(frozen=True)
class Policy:
    """Groups go by name or by kind: `active` ones have their own generation, `passive` none."""

    name: str
    #: Groups that never shed.
    protected: tuple[str, ...] = ()
    #: Groups that take turns: in each turn only one of them may shed.
    rotation: tuple[str, ...] = ()
    rotation_h: int = 24
    own_generation: bool = True
    #: Lets every group feed in more than it draws.
    selling: bool = False
    market_power: bool = True
    storage: bool = True
    premium: bool = True
    capacity_market: bool = True

    def applied_to(self, market: Market) -> Market:
        plants, groups = market.plants, market.consumers
        plants = replace(
            plants,
            price_maker=plants.price_maker & self.market_power,
            premium_per_mwh=plants.premium_per_mwh * self.premium,
        )
        groups = replace(
            groups,
            own_mw=groups.own_mw * self.own_generation,
            sells=groups.sells | self.selling,
            storage_mwh=groups.storage_mwh * self.storage,
            pv_premium_per_mwh=groups.pv_premium_per_mwh * self.premium,
        )
        return replace(market, plants=plants, consumers=groups)

    def may_shed(self, groups: Consumers, hour: Ints) -> Mask:
        """By hour and group. `groups` are those of the case, before any policy."""
        allowed = np.ones((len(hour), len(groups)), dtype=bool)
        if self.rotation:
            turns = np.array([_members(groups, name) for name in self.rotation])
            allowed = turns[hour // self.rotation_h % len(turns)] | ~turns.any(axis=0)
        for name in self.protected:
            allowed &= ~_members(groups, name)
        return allowed

    def absent_kinds(self, groups: Consumers) -> list[str]:
        named = dict.fromkeys((*self.protected, *self.rotation))
        return [name for name in named if not _members(groups, name).any()]


ROLLING_POLICIES = (
    Policy("base"),
    Policy("apu-to-market", selling=True),
    Policy("no-passive", protected=("passive",)),
    Policy("no-passive-no-apu", protected=("passive",), own_generation=False),
    Policy("no-active-no-apu", protected=("active",), own_generation=False),
    Policy("rotational", rotation=("passive", "active")),
    Policy("rotational-no-apu", rotation=("passive", "active"), own_generation=False),
    Policy("no-market-power", market_power=False),
)
LONG_TERM_POLICIES = (
    Policy("base"),
    Policy("no-shifting", storage=False),
    Policy("no-premium", premium=False),
    Policy("no-premium-no-shifting", premium=False, storage=False),
)


def read_policies(sections: Sequence[Section], groups: Consumers) -> tuple[Policy, ...]:
    taken = {"all", *(policy.name for policy in (*ROLLING_POLICIES, *LONG_TERM_POLICIES))}
    policies = []
    for section in sections:
        section.allow("name", "protected", "rotation", "rotation_h", "selling", *_SWITCHES)
        if (name := section.text("name")) in taken or not name:
            raise section.refuse("name", "Choose a name that no other policy has")
        taken.add(name)
        policies.append(
            Policy(
                name,
                protected=_group_names(section, "protected", groups),
                rotation=_group_names(section, "rotation", groups),
                rotation_h=section.integer("rotation_h", 24),
                selling=section.flag("selling", False),
                **{switch: section.flag(switch, True) for switch in _SWITCHES},
            )
        )
    return tuple(policies)


def choose_policies(
    names: Sequence[str], usual: Sequence[Policy], own: Sequence[Policy]
) -> list[Policy]:
    """`all` stands for the model's usual policies and the case's own."""
    known = {policy.name: policy for policy in (*ROLLING_POLICIES, *LONG_TERM_POLICIES, *own)}
    chosen: list[Policy] = []
    for name in names or ["base"]:
        if name != "all" and (not isinstance(name, str) or name not in known):
            mend = nearest(str(name), [*known, "all"])
            raise bad_input("policy", f"there is no policy '{name}'", mend)
        chosen += [*usual, *own] if name == "all" else [known[name]]
    return list(dict.fromkeys(chosen))


def _group_names(section: Section, key: str, groups: Consumers) -> tuple[str, ...]:
    names = section.values.get(key, [])
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise section.refuse(key, 'Give a list of consumer groups, such as ["passive"]')
    choices = [*groups.name.tolist(), "passive", "active"]
    for name in names:
        if name not in choices:
            fault = f"{key} names '{name}', which is no consumer group"
            raise bad_input(section.place, fault, nearest(name, choices))
    return tuple(names)


def _members(groups: Consumers, name: str) -> Mask:
    if name in groups.name:
        return groups.name == name
    return (groups.own_mw > 0) == (name == "active")
