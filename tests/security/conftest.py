import pytest
from file_samples import branch, machine, raw_text, three_windings

import gridils


@pytest.fixture(scope="session")
def raw_file(tmp_path_factory):
    """Area 1 is buses 1 to 4, area 2 is 5 and 6, and 9 lies within a line from 1 to 5."""
    buses = [(1, 230, 3, 1), (2, 230, 1, 1), (3, 110, 1, 1), (4, 20, 1, 1)]
    buses += [(5, 230, 2, 2), (6, 230, 1, 2), (9, 230, 1, 2)]
    lines = [(1, 2, "1"), (1, 2, "B"), (2, 5, "1"), (5, 6, "1"), (6, 1, "1"), (1, 9, "1")]
    text = raw_text(
        bus=[f"{number},'B{number}',{kv},{kind},{area}" for number, kv, kind, area in buses],
        load=["2,'1',1,1,1,50,10", "2,'2',1,1,1,20,2", "3,'1',1,1,1,30,5", "6,'1',1,2,1,60,15"],
        fixed_shunt=["6,'1',1,0,10"],
        generator=[
            machine(33, 1, "G1", 90),
            machine(33, 5, "1", 40),
            machine(33, 5, "2", 30),
            machine(33, 5, "3", 20, status=0),
        ],
        branch=[
            *(branch(33, i, j, 0.01, 0.1, 0.02, circuit=c) for i, j, c in [*lines, (9, 5, "1")]),
            branch(33, 2, 6, 0.01, 0.1, 0.02, status=0),
        ],
        transformer=three_windings(33),
        multi_section=["1,5,'&1',1,9"],
        facts=["'STAT',2,0,1,0,0,1.0,20"],
        switched_shunt=["3,0,0,1,1.05,0.95,0,100,'',5,1,5"],
    )
    path = tmp_path_factory.mktemp("lists") / "grid.raw"
    path.write_text(text)
    return path


@pytest.fixture(scope="session")
def raw_net(raw_file):
    return gridils.read_network(raw_file)
