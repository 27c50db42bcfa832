"""The XML files of a CGMES archive, which must be of one instant."""

from gridils.errors import bad_input, listed
from gridils.io.cgmes.model import Model, objects
from gridils.io.foreign import open_archive
from gridils.io.limits import MOST_ARCHIVE_DEPTH

RESAVE = "Give one zip of the model's EQ, SSH, TP and SV files, and its boundary set"


def xml_documents(content: bytes, file: str) -> list[bytes]:
    """The XML files, also those in zips inside the zip."""
    documents: list[bytes] = []
    pending, unpacked = [(content, 1)], 0
    while pending:
        packed, depth = pending.pop()
        if depth > MOST_ARCHIVE_DEPTH:
            raise bad_input(file, f"zips are nested more than {MOST_ARCHIVE_DEPTH} deep", RESAVE)
        archive = open_archive(packed, file, unpacked)
        for member in archive.infolist():
            unpacked += member.file_size
            name = member.filename.lower()
            if name.endswith((".xml", ".rdf")) and not name.startswith("__macosx/"):
                documents.append(archive.read(member))
            elif name.endswith(".zip") and not name.startswith("__macosx/"):
                pending.append((archive.read(member), depth + 1))
    # Each operator's zip may bring the same boundary set.
    return list(dict.fromkeys(documents))


def check_one_instant(model: Model, file: str) -> None:
    """The converter would add up the loads of two hours."""
    tables = [table for kind, table in model["ssh"].items() if kind != "FullModel"]
    flows = objects(model, "sv", "SvPowerFlow", "Terminal", "p", "q")
    for table in (*tables, flows.rename(columns={"Terminal": "rdfId"}).reset_index(drop=True)):
        if "rdfId" not in table or table["rdfId"].is_unique:
            continue
        differs = (table.groupby("rdfId").nunique() > 1).any(axis=1)
        if differs.any():
            fault = f"it has more than one SSH or SV state of {listed(differs.index[differs], 2)}"
            raise bad_input(file, fault, "Keep the files of one instant in each zip")
