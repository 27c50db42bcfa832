function mpc = bus6
% Six buses after Wu, Shahidehpour and Al-Abdulwahab. See ../README.md.
% The paper's model is DC. Resistance is left at zero; reactive demand, reactive limits and
% voltage limits are assumed. Loads are those of the peak hour.

mpc.version = '2';
mpc.baseMVA = 100;

% number  type  MW  Mvar  shunt MW  shunt Mvar  area  pu  degrees  kV  zone  max pu  min pu
mpc.bus = [
    1  3    0     0  0  0  1  1  0  230  1  1.1  0.9;
    2  2    0     0  0  0  1  1  0  230  1  1.1  0.9;
    3  1   51.2  10  0  0  1  1  0  230  1  1.1  0.9;
    4  1  102.4  20  0  0  1  1  0  230  1  1.1  0.9;
    5  1  102.4  20  0  0  1  1  0  230  1  1.1  0.9;
    6  2    0     0  0  0  1  1  0  230  1  1.1  0.9;
];

% bus  MW  Mvar  max Mvar  min Mvar  set-point pu  MVA base  on  max MW  min MW
mpc.gen = [
    1  186  0  200  -80  1  100  1  220  100;
    2   50  0   70  -40  1  100  1  100   10;
    6   20  0   50  -40  1  100  1   20   10;
];
mpc.gen_name = {'G1'; 'G2'; 'G3'};

% from  to  r pu  x pu  b pu  rating MVA  short-term  emergency  ratio  shift  on
mpc.branch = [
    1  2  0  0.170  0  200  0  0  0  0  1;
    1  4  0  0.258  0  100  0  0  0  0  1;
    2  3  0  0.037  0  100  0  0  0  0  1;
    2  4  0  0.197  0  100  0  0  0  0  1;
    3  6  0  0.018  0  100  0  0  0  0  1;
    4  5  0  0.037  0  100  0  0  0  0  1;
    5  6  0  0.140  0  100  0  0  0  0  1;
];

% polynomial  start  stop  terms  per MW^2 h  per MWh  per h
mpc.gencost = [
    2  0  0  3  0.0004  13.5  177;
    2  0  0  3  0.001   40    130;
    2  0  0  3  0.005   17.7  137;
];
