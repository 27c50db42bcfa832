"""The bids and requirements of a reserve auction, from one table."""

import math
from dataclasses import MISSING, dataclass, fields, replace

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.errors import InputError, Problem, bad_input, nearest
from gridils.io.names import loose_name
from gridils.io.tables import Column, Row, raise_problems, read_table
from gridils.reserves.customer import LOAD_PRODUCTS, ReserveCustomer
from gridils.sources import TableSource

#: Fastest first. Each can stand in for any after it.
PRODUCTS = ("regulation", "spinning", *LOAD_PRODUCTS)
#: A load, or a unit that must start first, can offer only the products from this one on.
FIRST_SLOW = 2
_KINDS = ("generator", "load", "requirement")
_COLUMNS = (
    Column("supplier", "text"),
    Column("kind", "text"),
    Column("product", "text"),
    Column("mw", least=0, most=1e7),
    Column("price_per_mwh", least=0, most=1e9),
    Column("cap_mw", least=0),
    Column("strike_per_mwh", least=0),
    Column("bus", "text"),
    Column("element", "text"),
)
_WHO = ("supplier", "product", "bus", "element")
# They belong to a supplier, so any one of its rows may give them.
_OF_SUPPLIER = ("kind", "cap_mw", "bus", "element")


@dataclass(frozen=True)
class Suppliers:
    name: list[str]
    is_load: Mask
    #: The most that it can give of all products together.
    cap_mw: Floats
    #: Both are empty where none is given.
    bus: list[str]
    element: list[str]


@dataclass(frozen=True)
class Bids:
    """One entry for each bid. A supplier may bid several blocks of one product."""

    place: str
    suppliers: Suppliers
    supplier: Ints
    product: Ints
    mw: Floats
    price_per_mwh: Floats
    #: The price of the energy if the reserve is called; NaN where none is given.
    strike_per_mwh: Floats
    #: For each product.
    required_mw: Floats


def read_bids(source: TableSource, customers: TableSource | None = None) -> Bids:
    """With the best offer of each of the `customers` as further bids."""
    table = read_table(source, _COLUMNS, "bids")
    required_mw, problems = np.full(len(PRODUCTS), np.nan), list[Problem]()
    offers: list[tuple[Row, int]] = []
    facts: dict[str, dict[str, object]] = {}
    spellings: dict[str, str] = {}
    for row in [*table.rows, *(() if customers is None else _customer_bids(customers))]:
        try:
            product = PRODUCTS.index(_choice(row, "product", PRODUCTS))
            if "kind" in row.values:
                row.values["kind"] = _choice(row, "kind", _KINDS)
            if row.values.get("kind") != "requirement":
                _require(row, "supplier", "mw", "price_per_mwh")
                # Two spellings of a name must not make two suppliers, each with its own cap.
                given = row.values["supplier"]
                row.values["supplier"] = spellings.setdefault(loose_name(given), given)
                _note_facts(row, facts.setdefault(row.values["supplier"], {}))
                offers.append((row, product))
            elif np.isnan(required_mw[product]):
                required_mw[product] = _require(row, "mw")
            else:
                raise bad_input(row.place, f"{PRODUCTS[product]} is required twice", "Keep one row")
        except InputError as error:
            problems += error.problems
    problems += [
        Problem(
            row.place, f"a load cannot offer {PRODUCTS[at]}", "Offer non-spinning or replacement"
        )
        for row, at in offers
        if at < FIRST_SLOW and facts[row.values["supplier"]].get("kind") == "load"
    ]
    raise_problems(problems)
    if np.isnan(required_mw).all():
        mend = "Add a row for each product with the kind 'requirement' and its mw"
        raise bad_input(table.place, "it says of no product how much is required", mend)
    if not offers:
        raise bad_input(table.place, "it holds no bid", "Add rows with a supplier and a price")

    place_of = {name: at for at, name in enumerate(facts)}
    suppliers = Suppliers(
        name=list(facts),
        is_load=np.array([given.get("kind") == "load" for given in facts.values()]),
        cap_mw=np.array([given.get("cap_mw", math.inf) for given in facts.values()], dtype=float),
        bus=[str(given.get("bus", "")) for given in facts.values()],
        element=[str(given.get("element", "")) for given in facts.values()],
    )
    mw, price, strike = (
        np.array([row.values.get(name, math.nan) for row, _ in offers], dtype=float)
        for name in ("mw", "price_per_mwh", "strike_per_mwh")
    )
    return Bids(
        place=table.place,
        suppliers=suppliers,
        supplier=np.array([place_of[row.values["supplier"]] for row, _ in offers]),
        product=np.array([product for _, product in offers]),
        mw=mw,
        price_per_mwh=price,
        strike_per_mwh=strike,
        required_mw=np.nan_to_num(required_mw),
    )


def _customer_bids(source: TableSource) -> list[Row]:
    numbers = fields(ReserveCustomer)
    columns = [*(Column(name, "text") for name in _WHO), *(Column(each.name) for each in numbers)]
    rows, problems, names = list[Row](), list[Problem](), set[str]()
    for row in read_table(source, columns, "customers").rows:
        try:
            _require(row, "supplier", *(each.name for each in numbers if each.default is MISSING))
            if (name := loose_name(row.values["supplier"])) in names:
                raise bad_input(row.place, "this supplier is listed twice", "Keep one row for it")
            names.add(name)
            who = {key: row.values[key] for key in _WHO if key in row.values}
            if "product" in who:
                who["product"] = _choice(row, "product", PRODUCTS)
            customer = ReserveCustomer(**{k: v for k, v in row.values.items() if k not in who})
        except InputError as error:
            problems += [
                each
                if each.place == row.place
                else replace(each, place=f"{row.place}, {each.place}")
                for each in error.problems
            ]
            continue
        bids = customer.bids(**who).dropna(axis="columns")
        rows += [replace(row, values=values) for values in bids.to_dict("records")]
    raise_problems(problems)
    return rows


def _require(row: Row, *names: str) -> object:
    for name in names:
        if name not in row.values:
            raise bad_input(row.place, f"{name} is blank", "Fill it in")
    return row.values[names[-1]]


def _choice(row: Row, name: str, choices: tuple[str, ...]) -> str:
    given = str(_require(row, name))
    letters = "".join(filter(str.isalpha, given.lower()))
    for choice in choices:
        if letters == choice.replace("-", ""):
            return choice
    raise bad_input(row.place, f"the {name} '{given}' is not known", nearest(given, choices))


def _note_facts(row: Row, known: dict[str, object]) -> None:
    for name in _OF_SUPPLIER:
        if name in row.values and known.setdefault(name, row.values[name]) != row.values[name]:
            fault = f"an earlier row gives '{row.values['supplier']}' the {name} {known[name]}"
            raise bad_input(row.place, fault, f"Give each supplier one {name}")
