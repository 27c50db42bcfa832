"""Small nets for bus faults, switching and changes."""

import pandapower as pp


def two_bars():
    """A coupler joins bar A (40 MW) and bar B (70 MW). Each has one lossless 60 MVA feeder."""
    net = pp.create_empty_network()
    for name in "SAB":
        pp.create_bus(net, 100, name=name, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=500)
    pp.create_switch(net, 1, 2, "b", type="CB")
    for bus, mw, penalty in ((1, 40, 5000), (2, 70, 1000)):
        pp.create_line_from_parameters(net, 0, bus, 1, 0, 1, 0, 0.6 / 3**0.5)
        pp.create_load(net, bus, mw, penalty_per_mwh=penalty)
    return net


def substations():
    """Couplers, branch switches, three windings, a ward, and one of each kind out of service."""
    net = pp.create_empty_network()
    for name, kv in zip("SABCDEFM", (110,) * 6 + (20, 10), strict=True):
        pp.create_bus(net, kv, name=name, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, 1.02, min_p_mw=-200, max_p_mw=200)
    for one, other, km in ((0, 1, 20), (0, 2, 30), (1, 3, 15), (2, 4, 25), (3, 4, 10), (0, 5, 40)):
        pp.create_line_from_parameters(net, one, other, km, 0.1, 0.4, 10, 0.6)
    pp.create_line_from_parameters(net, 0, 4, 35, 0.1, 0.4, 10, 0.6, in_service=False)
    pp.create_line_from_parameters(net, 5, 3, 12, 0.1, 0.4, 10, 0.6)
    pp.create_switch(net, 1, 2, "b", type="CB")
    pp.create_switch(net, 4, 5, "b", closed=False)
    pp.create_switch(net, 4, 4, "l")
    pp.create_switch(net, 3, 7, "l", closed=False)
    for bus, on in ((3, True), (4, False)):
        pp.create_transformer3w(net, bus, 6, 7, "63/25/38 MVA 110/20/10 kV", in_service=on)
    pp.create_transformer(net, 4, 6, "25 MVA 110/20 kV")
    net.trafo["shift_degree"] = 0.0
    pp.create_switch(net, 6, 0, "t3")
    for bus, mw in ((1, 30), (2, 25), (2, 15), (4, 35), (5, 10), (6, 12), (7, 6)):
        pp.create_load(net, bus, mw, mw / 4)
    pp.create_load(net, 3, 9, 2, in_service=False)
    limits = {"min_p_mw": 0, "min_q_mvar": -90, "max_q_mvar": 90}
    pp.create_gen(net, 3, 40, 1.01, max_p_mw=100, **limits)
    pp.create_gen(net, 5, 20, 1.015, max_p_mw=50, in_service=False, **limits)
    pp.create_sgen(net, 2, 8, 1)
    pp.create_ward(net, 2, 3, 1, 2, -1)
    pp.create_shunt(net, 2, -6)
    pp.create_shunt(net, 4, -9, in_service=False)
    return net
