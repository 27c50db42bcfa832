import contextlib
import math
import random

import pytest

from gridils.errors import InputError
from gridils.io.matpower.case import checked_case
from gridils.io.matpower.script import script_fields
from gridils.io.network import read_network


def evaluated(code):
    return script_fields(code + "\n", "case.m")["x"].tolist()


@pytest.mark.parametrize(
    ("code", "value"),
    [
        ("mpc.x = [1 -2, 3 - 4, 5-6 +7];", [[1, -2, -1, -1, 7]]),
        ("mpc.x = [135/sqrt(4) -Inf 1d2 .5 2.];", [[67.5, -math.inf, 100, 0.5, 2]]),
        ("mpc.x = [-2^2 2^-1 2^3^2 8/2/2 (1 -3)];", [[-4, 0.5, 64, 2, -2]]),
        ("mpc.x = [1 2 % it's ]\n 3 ... rest\n 4];", [[1, 2], [3, 4]]),
        ("mpc.x = [1 2]';", [[1], [2]]),
        ("a = 2; mpc.x = [a (3)];", [[2, 3]]),
        ("mpc.x = 1;\n%{\nmpc.x = 2;\n%}", [[1]]),
        ("mpc.x = [1 2; 3 4]; mpc.x(end, :) = mpc.x(1, [2 1]) .* [2 3];", [[1, 2], [4, 3]]),
        ("mpc.x = [1 2; 3 4]; mpc.x(mpc.x(:, 1) > 1, 2) = 0;", [[1, 2], [3, 0]]),
        ("a = [1 2]; mpc.x = a; a(1, 1) = 9; mpc.y = a;", [[1, 2]]),
        ("if 0, for k = y(end), z; end\nelseif 1 < 2, mpc.x = 2; else mpc.x = 3; end", [[2]]),
        ("mpc.x = 1; return; mpc.x = 2;", [[1]]),
        ("define_constants; mpc.x = [PD ANGMAX PF PC1 MU_PMAX NCOST];", [[3, 13, 14, 11, 22, 4]]),
        ("function out = anything\nout.x = 50/4;\nend", [[12.5]]),
    ],
)
def test_matlab_rules(code, value):
    assert evaluated(code) == value


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("mpc.x = 1;\nmpc = scale_load(2, mpc);", "line 2: 'scale_load' is not defined"),
        ("mpc.x = [1 ...\n 2];\ndisp('hello');", "line 3: 'disp' is not defined"),
        ("for k = 1:3\nend", "line 1: 'for' is not defined"),
        ("mpc.x = [1 2\n3 4\n5\n];", "line 3: row 3 of this table has 1 values"),
        ("mpc.x = [1 2] * [3 4];", "matrices of these sizes"),
        ("mpc.x = [1.2.3];", "not understood"),
        ("mpc.x = [1,,2];", "not understood"),
        ("mpc.x = [1 2]; mpc.x(2, 1) = 0;", "outside 1 to 1"),
        ("mpc.x = [1 2]; mpc.x(:, 1) = [];", "differ in size"),
        ("mpc.x = [1 2\n3 4", "line 1: this '\\[' is never closed"),
        ("if 1\nmpc.x = 1;", "no 'end'"),
        ("mpc.x = 1;\nscale = 1e3;", "line 2: .* cut off"),
        ("mpc.x = " + "(" * 2000, "nested too deeply"),
    ],
)
def test_other_code_is_refused_by_line(code, message):
    with pytest.raises(InputError, match=message):
        evaluated(code)


def test_unit_conversions_below_the_tables_are_applied(published_case):
    net = read_network(published_case("case33bw"))
    assert net.load.p_mw.sum() == pytest.approx(3.715)
    assert net.line.r_ohm_per_km[0] == pytest.approx(0.0922)


def test_a_number_cut_short_is_refused(small_case):
    with pytest.raises(InputError, match="cut off"):
        script_fields(small_case + "mpc.bus(:, 3) = mpc.bus(:, 3) / 10", "case.m")


def test_version_1(read_case, small_case):
    text = small_case.replace("mpc.", "").replace("mpc", "[baseMVA, bus, gen, branch]")
    net = read_case(text=text)
    assert net.load.p_mw.tolist() == [50, 80]
    assert math.isnan(net.line.max_angle_degree[0])


def test_every_cut_is_refused(small_case):
    for length in range(small_case.rindex("]")):
        with pytest.raises(InputError):
            checked_case(script_fields(small_case[:length], "case.m"), "case.m")


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_mutations_give_a_net_or_an_input_error(read_case, small_case):
    text = small_case + (
        "mpc.gencost = [2 0 0 3 1 2 3 0; 1 0 0 2 0 0 9 90];\nmpc.gen_name = {'a'; 'b'};\n"
        "if 1\nmpc.bus(1:end, [3 4]) = mpc.bus(:, [3 4]) / sqrt(4);\nend"
    )
    pieces = [*"[]{}();:,'\"%=-*/^.\n 0129e", "", "NaN", "Inf", "...", "end", "[]", "é"]
    chance = random.Random(1)
    for _ in range(120):
        at = chance.randrange(len(text))
        with contextlib.suppress(InputError):
            read_case(text=text[:at] + chance.choice(pieces) + text[at + chance.randrange(3) :])
