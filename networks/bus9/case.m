function mpc = bus9
% The three-machine, nine-bus system as Tikdari et al. study it. See ../README.md.
% Every set-point is 1.0 pu, and only lines 8-9 and 9-4 are rated.

mpc.version = '2';
mpc.baseMVA = 100;

% number  type  MW  Mvar  shunt MW  shunt Mvar  area  pu  degrees  kV  zone  max pu  min pu
mpc.bus = [
    1  3    0   0  0  0  1  1  0  345  1  1.1  0.9;
    2  2    0   0  0  0  1  1  0  345  1  1.1  0.9;
    3  2    0   0  0  0  1  1  0  345  1  1.1  0.9;
    4  1    0   0  0  0  1  1  0  345  1  1.1  0.9;
    5  1   90  30  0  0  1  1  0  345  1  1.1  0.9;
    6  1    0   0  0  0  1  1  0  345  1  1.1  0.9;
    7  1  100  35  0  0  1  1  0  345  1  1.1  0.9;
    8  1    0   0  0  0  1  1  0  345  1  1.1  0.9;
    9  1  125  50  0  0  1  1  0  345  1  1.1  0.9;
];

% The unit at bus 1 is the slack; its output here is that of the power flow.
% bus  MW  Mvar  max Mvar  min Mvar  set-point pu  MVA base  on  max MW  min MW
mpc.gen = [
    1   71.9547  0  300  -300  1  100  1  250  10;
    2  163       0  300  -300  1  100  1  300  10;
    3   85       0  300  -300  1  100  1  270  10;
];

% from  to  r pu  x pu  b pu  rating MVA  short-term  emergency  ratio  shift  on
mpc.branch = [
    1  4  0       0.0576  0       0  0  0  0  0  1;
    4  5  0.017   0.092   0.158   0  0  0  0  0  1;
    5  6  0.039   0.17    0.358   0  0  0  0  0  1;
    3  6  0       0.0586  0       0  0  0  0  0  1;
    6  7  0.0119  0.1008  0.209   0  0  0  0  0  1;
    7  8  0.0085  0.072   0.149   0  0  0  0  0  1;
    8  2  0       0.0625  0       0  0  0  0  0  1;
    8  9  0.032   0.161   0.306  50  0  0  0  0  1;
    9  4  0.01    0.085   0.176  50  0  0  0  0  1;
];

% polynomial  start-up  shut-down  terms  per MW^2 h  per MWh  per h
mpc.gencost = [
    2  0  0  3  0.11    5    150;
    2  0  0  3  0.085   1.2  600;
    2  0  0  3  0.1225  1    335;
];
