"""A network from a file, a built-in system or one of pandapower's own."""

import inspect
import os
from collections.abc import Callable
from pathlib import Path

from pandapower.auxiliary import pandapowerNet

from gridils.errors import InputError, bad_input, listed, nearest
from gridils.io import reliability_networks
from gridils.io.cgmes.net import net_from_cgmes
from gridils.io.matpower.net import net_from_m, net_from_mat
from gridils.io.pandapower_excel import net_from_excel
from gridils.io.pandapower_json import net_from_json
from gridils.io.psse.net import net_from_raw
from gridils.io.scheduling_networks import bus118, with_day
from gridils.io.study_columns import with_study_tables
from gridils.io.text import code_page_notes, file_bytes
from gridils.io.ucte import net_from_ucte

_PANDAPOWER = "pandapower:"
_PICKLES = (".p", ".pkl", ".pickle")
_INSTEAD = {
    **dict.fromkeys((".xml", ".rdf"), "Put all the files of the CGMES model in one zip"),
    **dict.fromkeys((".sav", ".rawx"), "Save the case from PSS/E as a RAW file"),
    **dict.fromkeys((".xiidm", ".iidm", ".jiidm", ".biidm"), "Export it from PowSyBl as CGMES"),
    ".dyr": "Give the RAW file, and this one as --gens",
}
_READERS: dict[str, Callable[[bytes, str], pandapowerNet]] = {
    ".json": net_from_json,
    ".m": net_from_m,
    ".mat": net_from_mat,
    ".raw": net_from_raw,
    ".xlsx": net_from_excel,
    ".uct": net_from_ucte,
    ".ucte": net_from_ucte,
    ".zip": net_from_cgmes,
}


def read_network(source: str | os.PathLike[str]) -> pandapowerNet:
    """The net that `source` names: a built-in, `pandapower:NAME`, or a file.

    `net["import_notes"]` lists whatever the import dropped, assumed or changed,
    `net["import_warnings"]` what may make results wrong, and `net["import_files"]` the files read.
    """
    given = os.fspath(source)
    if given.lower().startswith(_PANDAPOWER):
        net = _pandapower_network(given[len(_PANDAPOWER) :].strip())
    elif given in builtin_names():
        net = _builtin_network(given)
    else:
        net = _file_network(given)
    for key in ("import_notes", "import_warnings", "import_files"):
        net.setdefault(key, [])
    return net


def builtin_names() -> list[str]:
    """The names of the systems that ship with gridils."""
    return sorted(["bus118", *(case.parent.name for case in builtin_folder().glob("*/case.m"))])


def builtin_folder() -> Path:
    package = Path(__file__).resolve().parents[1]
    # A wheel carries the folder inside the package; a checkout has it beside the package.
    packaged = package / "networks"
    return packaged if packaged.is_dir() else package.parent / "networks"


def _builtin_network(name: str) -> pandapowerNet:
    folder = builtin_folder() / name
    if name == "bus118":
        return bus118(folder)
    net = net_from_m(file_bytes(folder / "case.m"), name)
    net.name = name
    if name in reliability_networks.NAMES:
        return reliability_networks.with_year(net, folder)
    if (folder / "profiles.csv").exists():
        net = with_day(net, folder)
    gens = folder / "gens.csv"
    return with_study_tables(net, loads=folder / "loads.csv", gens=gens if gens.exists() else None)


def _pandapower_network(name: str) -> pandapowerNet:
    import pandapower.networks  # slow to import, and most runs read a file

    makers = {
        key: value for key, value in vars(pandapower.networks).items() if _makes_net(key, value)
    }
    if name not in makers:
        raise bad_input(
            _PANDAPOWER + name, "pandapower has no such network", nearest(name, sorted(makers))
        )
    net = makers[name]()
    net.name = name
    return net


def _makes_net(name: str, value: object) -> bool:
    if not inspect.isfunction(value) or not value.__module__.startswith("pandapower.networks."):
        return False
    needs_argument = any(
        parameter.default is parameter.empty
        and parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        for parameter in inspect.signature(value).parameters.values()
    )
    return not needs_argument and not name.startswith(("_", "get_"))


def _file_network(given: str) -> pandapowerNet:
    path = Path(given)
    suffix = path.suffix.lower()
    formats = f"Give a file ending in {listed(_READERS)}"
    if suffix in _PICKLES:
        raise bad_input(
            given,
            "pickles are not read, because opening one can run any code",
            "If you trust the file, load it yourself and save it with pandapower.to_json",
        )
    if suffix not in _READERS:
        if os.path.isdir(given):  # noqa: PTH112  (Path.is_dir raises on over-long names)
            raise bad_input(given, "this is a folder", formats)
        if suffix:
            fault = f"networks are not read from '{suffix}' files"
            raise bad_input(given, fault, _INSTEAD.get(suffix, formats))
        raise bad_input(
            given or "network",
            "this is neither a built-in network nor a network file",
            f"{formats}, a built-in ({listed(builtin_names())}), "
            f"or one of pandapower's, such as {_PANDAPOWER}case118",
        )
    content = file_bytes(path)
    net = _READERS[suffix](content, given)
    net["import_notes"] = [*code_page_notes(content, given), *net.get("import_notes", ())]
    if not (isinstance(net.get("name"), str) and net.name):
        net.name = path.stem
    net["import_files"] = [given]
    return _with_machine_data(net, path) if suffix == ".raw" else net


def _with_machine_data(net: pandapowerNet, raw: Path) -> pandapowerNet:
    """From the DYR file of the same name. Most studies need none, so a fault is only a warning."""
    beside = [raw.with_suffix(suffix) for suffix in (".dyr", ".DYR", ".Dyr")]
    dyr = next(filter(os.path.isfile, beside), None)
    if dyr is None:
        return net
    net["import_files"].append(str(dyr))
    try:
        return with_study_tables(net, gens=dyr)
    except InputError as error:
        net["import_warnings"].append(f"No machine data were read. {error}")
        return net
